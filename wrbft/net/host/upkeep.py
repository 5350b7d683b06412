"""What a node does beside the protocol: it tells its operator how it fares, and checks its disk."""

import asyncio
import logging
import shlex
from typing import Final

from wrbft.core import Status
from wrbft.core.epochs.genesis import RETIRED
from wrbft.core.limits import EPOCH_SPAN
from wrbft.home import Home
from wrbft.net.host.disk import Disk
from wrbft.net.host.host import Host
from wrbft.net.quiet import QuietLog
from wrbft.storage import SqliteStorage, StorageError

_log = logging.getLogger(__name__)

_LOOK_S: Final = 1.0
_TIDY_S: Final = 0.05
_TEND_S: Final = 3.0
_SCRUB_BYTES_PER_S: Final = 4 * 1024 * 1024
_SCRUB_PAUSE_S: Final = 0.1
_ROW_BYTES: Final = 2048
"""What reading a row costs at the least, in bytes of a large one."""


async def narrate(node: Host, home: Home) -> None:
    """Log each change of roster, role or leader, and why a node that lost its store waits."""
    quiet, told, was_recovering, epoch = QuietLog(_log), "", False, node.roster.epoch
    while True:
        status = node.status()
        if status.epoch != epoch:
            epoch, groups = status.epoch, node.roster.groups
            nodes = sum(map(len, groups))
            _log.info("epoch %d has begun, with %d nodes in %d groups", epoch, nodes, len(groups))
        if status.recovering and node.member.group != RETIRED:
            quiet.warn(
                "recovering",
                "%s was lost or restored, so this node will not vote until a majority of its "
                "group has refilled it. If no such majority is left, stop it and run "
                "`wrbft recover --no-majority %s`",
                home.store_path,
                shlex.quote(str(home.path)),
            )
        elif was_recovering and not status.recovering:
            _log.info("refilled by its group; this node votes again")
        was_recovering = status.recovering
        if (news := _standing(node, status)) != told:
            told, was_removed = news, node.index >= 0 and node.member.group == RETIRED
            level = logging.WARNING if was_removed else logging.INFO
            _log.log(level, "%r %s, at height %d", node.member.id, news, status.height)
        await asyncio.sleep(_LOOK_S)


def _standing(node: Host, status: Status) -> str:
    group, term = node.member.group, status.term % EPOCH_SPAN
    if group == RETIRED:
        return (
            "is an observer" if node.index < 0 else "was removed from the roster and votes no more"
        )
    if (leader := status.leaders[group]) is None:
        return f"knows no leader of group {group}"
    if leader == node.index:
        return f"leads group {group} in term {term}"
    return f"follows {node.roster.members[leader].id!r} in term {term}"


async def tend(node: Host, disk: Disk) -> None:
    """Prune what the saves have left, a step at a time, and keep the disk's rate up to date."""
    try:
        while True:
            disk.look()
            await asyncio.sleep(_TIDY_S if disk.store.tidy() else _TEND_S)
    except StorageError as error:
        node.fail(error)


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
