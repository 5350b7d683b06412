"""The live page: static files that draw what the read-only routes answer.

It imports nothing of wrbft.
"""

from functools import cache
from importlib.resources import files
from typing import Final

from aiohttp import web

_TYPES: Final = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_POLICY: Final = (
    "default-src 'none'",
    *(f"{kind}-src 'self'" for kind in ("script", "style", "img", "connect")),
    *(f"{kind} 'none'" for kind in ("base-uri", "form-action", "frame-ancestors", "trusted-types")),
    # With no policy allowed, the browser itself refuses to turn any string into markup.
    "require-trusted-types-for 'script'",
)
_HEADERS: Final = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@cache
def _files() -> dict[str, tuple[bytes, str]]:
    """A request only ever picks from this table, and never names a path."""
    found = {each: each.name.rpartition(".")[2] for each in files(__name__).iterdir()}
    return {f.name: (f.read_bytes(), _TYPES[kind]) for f, kind in found.items() if kind in _TYPES}


async def page(request: web.Request) -> web.Response:
    name = request.match_info.get("file", "index.html")
    if name not in _files():
        raise web.HTTPNotFound
    body, content_type = _files()[name]
    return web.Response(body=body, content_type=content_type, charset="utf-8", headers=_HEADERS)
