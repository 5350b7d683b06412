"""What a node does beside the protocol: it tells its operator how it fares, and checks its disk."""

import asyncio
import logging
import shlex
from typing import Final

from wrbft.home import Home
from wrbft.net.host.host import Host
from wrbft.net.quiet import QuietLog
from wrbft.storage import SqliteStorage, StorageError

_log = logging.getLogger(__name__)

_LOOK_S: Final = 1.0
_SCRUB_BYTES_PER_S: Final = 4 * 1024 * 1024
_SCRUB_PAUSE_S: Final = 0.1
_ROW_BYTES: Final = 2048
"""What reading a row costs at the least, in bytes of a large one."""


async def narrate(node: Host, home: Home) -> None:
    """Log each change of role or leader, and why a node that lost its store is not voting."""
    quiet, told, was_recovering = QuietLog(_log), "", False
    while True:
        status = node.status()
        leader = status.leaders[node.member.group]
        if status.recovering:
            quiet.warn(
                "recovering",
                "%s was lost or restored, so this node will not vote until a majority of its "
                "group has refilled it. If no such majority is left, stop it and run "
                "`wrbft recover --no-majority %s`",
                home.store_path,
                shlex.quote(str(home.path)),
            )
        elif was_recovering:
            _log.info("refilled by its group; this node votes again")
        was_recovering = status.recovering
        if leader is None:
            news = f"knows no leader of group {node.member.group}"
        elif leader == node.index:
            news = f"leads group {node.member.group} in term {status.term}"
        else:
            news = f"follows {node.genesis.members[leader].id!r} in term {status.term}"
        if news != told:
            told = news
            _log.info("%r %s, at height %d", node.member.id, news, status.height)
        await asyncio.sleep(_LOOK_S)


async def scrub(node: Host, store: SqliteStorage) -> None:
    """Read the whole store once, slowly. Starting reads only its end, however long it is."""
    read_bytes = 0
    try:
        for size_bytes in store.scrub():
            read_bytes += size_bytes + _ROW_BYTES
            if read_bytes >= _SCRUB_BYTES_PER_S * _SCRUB_PAUSE_S:
                await asyncio.sleep(read_bytes / _SCRUB_BYTES_PER_S)
                read_bytes = 0
    except StorageError as error:
        node.fail(error)
