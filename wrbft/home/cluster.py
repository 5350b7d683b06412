"""A folder with a genesis and the homes of all its nodes, to be run on one machine."""

import os
import random
import socket
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final, Self

from wrbft.core import Application, Genesis, Settings, limits
from wrbft.errors import InputError
from wrbft.home.address import LOOPBACK
from wrbft.home.applications import BUILT_IN, first_settings, load_application
from wrbft.home.config import Config
from wrbft.home.genesis_file import write_genesis
from wrbft.home.home import CONFIG_FILE, GENESIS_FILE, Home, make_empty_folder
from wrbft.home.keys import Keys

if TYPE_CHECKING:
    from wrbft.planning import Plan

NEW_BLOCK_TRANSACTIONS: Final = limits.ARRAY_ITEMS
"""A height takes several round trips, so on long links a block's size caps the rate."""
_QUIET_PORTS: Final = range(10_000, 32_768)
"""Below those that the kernel hands to outgoing connections, which could take a node's port."""


@dataclass(frozen=True, slots=True)
class Placement:
    """A member of the genesis, before it has keys and addresses."""

    id: str
    group: int
    weight: float = 0.5
    lat: float | None = None
    lon: float | None = None

    @classmethod
    def from_plan(cls, plan: "Plan") -> list[Self]:
        return [
            cls(site.id, group, plan.weights[site.id], site.lat, site.lon)
            for group, sites in enumerate(plan.members())
            for site in sites
        ]


def _numbered(stem: str, index: int, count: int) -> str:
    return f"{stem}-{index + 1:0{max(2, len(str(count)))}}"


def placements(nodes: int, groups: int) -> list[Placement]:
    """Nodes of equal weight and no position, in groups whose sizes differ by at most one."""
    if not 1 <= nodes <= limits.ARRAY_ITEMS:
        raise InputError(f"a chain has from 1 to {limits.ARRAY_ITEMS} nodes, not {nodes}")
    if not 1 <= groups <= nodes:
        raise InputError(f"cannot make {groups} groups of {nodes} nodes: choose 1 to {nodes}")
    return [Placement(_numbered("rsu", i, nodes), i * groups // nodes) for i in range(nodes)]


def free_ports(count: int) -> list[int]:
    """Loopback ports that nothing listens on just now."""
    ports = []
    for port in random.SystemRandom().sample(_QUIET_PORTS, len(_QUIET_PORTS)):
        with socket.socket() as probe, suppress(OSError):
            probe.bind((LOOPBACK, port))
            ports.append(port)
        if len(ports) == count:
            return ports
    raise InputError(f"this machine has no {count} free ports")


def create_cluster(
    out: str | os.PathLike[str],
    members: Sequence[Placement],
    *,
    application: str | type[Application] = "log",
    base_port: int | None = None,
    settings: Settings | None = None,
    **genesis_fields: Any,
) -> list[Home]:
    """Make every node's keys, the genesis and the homes, in a folder that is new or empty.

    Of N nodes, node i serves HTTP on `base_port` + i and takes links on `base_port` + N + i;
    without a base, free ports are picked. `genesis_fields` are those of `Genesis`.
    """
    folder, count = Path(out), len(members)
    if base_port is not None and not 1 <= base_port <= 2**16 - 2 * count:
        raise InputError(f"the base port must be from 1 to {2**16 - 2 * count} for {count} nodes")
    ports = range(base_port, base_port + 2 * count) if base_port else free_ports(2 * count)
    kind = load_application(application) if isinstance(application, str) else application
    keys = [Keys.generate() for _ in members]
    genesis = Genesis(
        members=tuple(
            key.member(
                **asdict(each), http=f"http://{LOOPBACK}:{http}", address=f"{LOOPBACK}:{link}"
            )
            for each, key, http, link in zip(members, keys, ports, ports[count:], strict=False)
        ),
        application=kind.name,
        application_version=kind.version,
        **{"block_transactions": NEW_BLOCK_TRANSACTIONS, **genesis_fields},
    )
    make_empty_folder(folder)
    if isinstance(application, str) and not genesis.application_settings:
        genesis = replace(genesis, application_settings=first_settings(application, folder))
    write_genesis(folder / GENESIS_FILE, genesis)
    source = application if isinstance(application, str) else f"{kind.__module__}:{kind.__name__}"
    config = Config(
        "", application="" if source in BUILT_IN else source, settings=settings or Settings()
    )
    # An id is the user's text, so it never names a folder.
    return [
        Home.create(folder / _numbered("node", i, count), key, replace(config, id=each.id), genesis)
        for i, (each, key) in enumerate(zip(members, keys, strict=True))
    ]


def cluster_homes(folder: str | os.PathLike[str]) -> list[Home]:
    """The homes directly inside a folder, by name."""
    homes = [Home(found.parent) for found in sorted(Path(folder).glob(f"*/{CONFIG_FILE}"))]
    if not homes:
        is_home = Path(folder, CONFIG_FILE).is_file()
        hint = "it is one node's home" if is_home else "`wrbft init` makes them"
        raise InputError(f"{folder}: holds no nodes' homes: {hint}")
    return homes
