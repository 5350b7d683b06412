"""Looking up host names, so that a slow name holds up neither other names nor the exit.

asyncio's own look-ups share a few threads, and the process waits for them before it ends.
"""

import asyncio
import socket
import threading
from contextlib import suppress

Endpoint = tuple[socket.AddressFamily, str]


def _look_up(host: str) -> list[Endpoint]:
    found = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)
    return list(dict.fromkeys((family, str(address[0])) for family, *_, address in found))


def _numeric(host: str) -> list[Endpoint]:
    for family in (socket.AF_INET, socket.AF_INET6):
        with suppress(OSError, ValueError):
            socket.inet_pton(family, host.partition("%")[0])
            return [(family, host)]
    return []


class Names:
    """A name has at most one look-up under way, on a thread of its own."""

    def __init__(self) -> None:
        self._known: dict[str, list[Endpoint]] = {}
        self._under_way: dict[str, asyncio.Future[str]] = {}

    async def resolve(self, host: str) -> list[Endpoint]:
        """Raises `OSError`. A name that was found before is answered at once, and asked again."""
        if numeric := _numeric(host):
            return numeric
        if host not in self._under_way:
            loop = asyncio.get_running_loop()
            self._under_way[host] = loop.create_future()
            threading.Thread(target=self._ask, args=(loop, host), daemon=True).start()
        if host not in self._known:
            failure = await asyncio.shield(self._under_way[host])
            if host not in self._known:
                raise OSError(f"cannot look up {host}: {failure}")
        return self._known[host]

    def _ask(self, loop: asyncio.AbstractEventLoop, host: str) -> None:
        found, failure = [], ""
        try:
            found = _look_up(host)
        except (OSError, ValueError) as error:
            failure = str(error)
        with suppress(RuntimeError):  # The loop has closed meanwhile.
            loop.call_soon_threadsafe(self._answer, host, found, failure)

    def _answer(self, host: str, found: list[Endpoint], failure: str) -> None:
        if found:
            self._known[host] = found
        self._under_way.pop(host).set_result(failure)
