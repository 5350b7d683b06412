"""What an operator chooses for one node: node.toml."""

import json
import re
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Final

from wrbft.core import Settings
from wrbft.home.address import split_address, split_url
from wrbft.home.document import read_toml, write_new

FORMAT_VERSION: Final = 1
_SUBMIT_TIMEOUT_S: Final = 10.0


@dataclass(frozen=True, slots=True)
class Config:
    id: str
    """This node's, in the genesis."""
    listen: str = ""
    """The host:port to take other nodes' links on. Empty means its address in the genesis."""
    http: str = ""
    """The host:port to serve clients on. Empty means loopback, at the genesis's port."""
    application: str = ""
    """`module:Class`, where the genesis names an application that is not built in."""
    submit_timeout_s: float = _SUBMIT_TIMEOUT_S
    """How long a client waits for its transactions before it is answered 504."""
    settings: Settings = field(default_factory=Settings)
    follow: tuple[str, ...] = ()
    """URLs of nodes to learn the chain from. A node that no roster names needs one."""
    pin: str = ""
    """A block that the chain must hold, as `HEIGHT:HASH`."""
    archive: bool = False
    """Keep every block, even where the roster allows old ones to be dropped."""


def split_pin(pin: str) -> tuple[int, bytes]:
    """The height and the hash. Raises ValueError."""
    if found := re.fullmatch("([1-9][0-9]{0,17}):([0-9a-fA-F]{64})", pin):
        return int(found[1]), bytes.fromhex(found[2])
    raise ValueError(f"expected a block's HEIGHT:HASH, the hash in 64 digits, not {pin!r:.90}")


def read_config(path: Path) -> Config:
    table = read_toml(path)
    table.check_version(FORMAT_VERSION)
    timers, defaults = table.table("settings"), Settings()
    chosen: dict[str, Any] = {
        each.name: timers.take(
            each.name, int if each.type is int else float, getattr(defaults, each.name)
        )
        for each in fields(Settings)
    }
    timers.finish()
    with table.blamed():
        settings = Settings(**chosen)
    config = Config(
        id=table.take("id", str),
        listen=table.take_checked("listen", split_address),
        http=table.take_checked("http", split_address),
        application=table.take("application", str, ""),
        submit_timeout_s=table.take("submit_timeout_s", float, _SUBMIT_TIMEOUT_S),
        settings=settings,
        follow=tuple(table.take("follow", list, [])),
        pin=table.take_checked("pin", split_pin),
        archive=table.take("archive", bool, False),
    )
    table.finish()
    for url in config.follow:
        try:
            split_url(url if isinstance(url, str) else repr(url))
        except ValueError as error:
            raise table.error("follow", f"cannot be used: {error}") from None
    if config.submit_timeout_s <= 0:
        raise table.error("submit_timeout_s", "must be positive")
    return config


def _line(key: str, value: object, default: object) -> str:
    """A default is left as a comment, so that a later release may change it."""
    # A JSON string is a TOML string, but for the one control character that JSON leaves bare.
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return f"{'# ' if value == default else ''}{key} = {text}"


def write_config(path: Path, config: Config) -> None:
    defaults = asdict(Settings())
    lines = [
        f"version = {FORMAT_VERSION}",
        _line("id", config.id, None),
        "",
        "# The host:port for other nodes' links. Empty: this node's address in the genesis.",
        _line("listen", config.listen, ""),
        "# The host:port for clients. Empty: loopback, at the port of its URL in the genesis.",
        _line("http", config.http, ""),
        "# module:Class, for an application that is not built in.",
        _line("application", config.application, ""),
        _line("submit_timeout_s", config.submit_timeout_s, _SUBMIT_TIMEOUT_S),
        "# URLs of nodes to learn the chain from, and the HEIGHT:HASH of a block that it holds.",
        _line("follow", config.follow, ()),
        _line("pin", config.pin, ""),
        "# Keep every block, even where the roster allows old ones to be dropped.",
        _line("archive", config.archive, False),
        "",
        "[settings]",
        *(_line(key, value, defaults[key]) for key, value in asdict(config.settings).items()),
    ]
    write_new(path, "\n".join(lines) + "\n")
