"""Measuring the unit costs, each on the product's own part in isolation.

No cluster is timed here, so `validate` is a test of the model and not a fit to it.
"""

import asyncio
import json
import os
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Final, cast

from nacl.signing import SigningKey

from bench.paper.model.machine import World
from bench.paper.model.meters import Cargo
from bench.paper.model.product import Wrbft
from bench.paper.setting import GROUPS, Setting
from bench.paper.trials import layout_for
from wrbft.core import (
    Commit,
    Core,
    Entry,
    Message,
    Output,
    Settings,
    Writes,
    codec,
    decode,
    encode,
)
from wrbft.core.chain.execution import Execution, find_duplicates
from wrbft.core.group.messages import Append
from wrbft.errors import InputError
from wrbft.home import create_cluster, placements
from wrbft.net import TcpTransport
from wrbft.planning.costs import Costs
from wrbft.planning.radio import Radio
from wrbft.sim import probe
from wrbft.storage import SqliteStorage

_TRANSACTIONS: Final = 2000
_LARGE_BYTES: Final = 400_000
_CONNECT_S: Final = 60


def calibrate(costs: Costs, out: Path, crypto: Path | None, *, quick: bool) -> str:
    """Without bench.crypto's figures, those for BLS and hashing stay as they are."""
    repeats = 3 if quick else 60
    found = _from_crypto_benchmark(crypto) if crypto else {}
    system, core_us = _core_us(repeats)
    with TemporaryDirectory(dir=out) as folder:
        found |= _plain_signatures(repeats) | _disk(Path(folder), system, repeats)
        found |= asyncio.run(_link(Path(folder, "cluster"), repeats))
    found["receive_us"] += core_us
    rounded: dict[str, Any] = {name: float(f"{max(0, v):.3g}") for name, v in found.items()}
    (out / "costs.toml").write_text(replace(costs, **rounded).to_toml())
    return "".join(f"{name} = {value}\n" for name, value in rounded.items())


def _from_crypto_benchmark(path: Path) -> dict[str, float]:
    try:
        document = json.loads(path.read_bytes())
        if document["version"] != 1:
            raise InputError(f"has format version {document['version']!r}; this release reads 1")
        us = {name: float(row["wrbft"]) for name, row in document["microseconds"].items()}
        return {
            "sign_us": us["sign"],
            "verify_us": us["verify"],
            "extra_share_us": (us["verify_4_shares_1_ticket"] - us["verify"]) / 4,
            "aggregate_us": us["aggregate_171"] / 171,
            "certificate_us": us["check_certificate_7"],
            "hash_ns_per_byte": us["sha256_2000"] * 1000 / (2000 * 200),
        }
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: is not bench.crypto's crypto.json ({error})") from None


def _undisturbed(samples: Sequence[float]) -> float:
    """The lower quartile: other work on the machine only ever adds time."""
    return statistics.quantiles(samples, method="inclusive")[0]


def _us(call: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The processor time of a call, and the time that it spends waiting."""
    samples = []
    for _ in range(repeats):
        wall_s, cpu_s = time.perf_counter(), time.thread_time()
        call()
        cpu_s = time.thread_time() - cpu_s
        samples.append((cpu_s * 1e6, (time.perf_counter() - wall_s - cpu_s) * 1e6))
    cpu_us, waited_us = map(_undisturbed, zip(*samples, strict=True))
    return cpu_us, waited_us


def _plain_signatures(repeats: int) -> dict[str, float]:
    key = SigningKey.generate()
    signed = key.sign(bytes(64))
    return {
        "plain_sign_us": _us(lambda: key.sign(bytes(64)), repeats)[0],
        "plain_verify_us": _us(lambda: key.verify_key.verify(signed), repeats)[0],
    }


class _TimedCore:
    """Times decoding a message, handling it and polling."""

    def __init__(self, core: Core) -> None:
        self.core = core
        self.spent_s, self.messages = 0.0, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self.core, name)

    def receive(self, sender: int, message: Message, now_ms: float) -> None:
        data, began_s = encode(message), time.thread_time()
        self.core.receive(sender, decode(data), now_ms)
        self.spent_s += time.thread_time() - began_s
        self.messages += 1

    def poll(self, now_ms: float) -> Output:
        began_s = time.thread_time()
        output = self.core.poll(now_ms)
        self.spent_s += time.thread_time() - began_s
        return output


def _core_us(repeats: int) -> tuple[Wrbft, float]:
    """The core's mean time for a message, over blocks of one transaction without real keys."""
    costs = Costs()
    layout = layout_for(Setting(costs), 24, GROUPS, 0)
    world = World(Radio(layout.sites, costs), 0)
    system = Wrbft(world, layout, Settings(), Cargo(costs, 1), _TRANSACTIONS)
    timed = [_TimedCore(node.core) for node in system.nodes]
    for node, core in zip(system.nodes, timed, strict=True):
        node.core = cast(Core, core)
    for _ in range(repeats):
        system.run_round()
    return system, 1e6 * sum(c.spent_s for c in timed) / sum(c.messages for c in timed)


def _disk(folder: Path, system: Wrbft, repeats: int) -> dict[str, float]:
    chain = probe.chain(system.nodes[0].core)
    final = chain.block(1)
    assert final is not None
    indices = count(1)
    payload = codec.pack([os.urandom(200) for _ in range(_TRANSACTIONS)])
    with SqliteStorage(folder / "store.sqlite") as storage:

        def log(data: bytes) -> Callable[[], None]:
            return lambda: storage.save(
                Writes(entries_from=next(indices), entries=[Entry(1, data)])
            )

        store_us, sync_us = _us(log(bytes(100)), repeats)
        large_us, large_sync_us = _us(log(os.urandom(_LARGE_BYTES)), repeats)
        blocks = [[os.urandom(32) for _ in range(_TRANSACTIONS)] for _ in range(repeats)]
        unused = [os.urandom(32) for _ in range(_TRANSACTIONS)]
        execution = Execution(chain.runner, storage, chain.head, [], unused, (), 0, 1)

        # A mean, because the index is written out only now and then.
        began_s = time.thread_time()
        for height, ids in enumerate(blocks, 1):
            transactions = codec.unpack(tuple[bytes, ...], payload)
            run = Execution(chain.runner, storage, chain.head, transactions, ids, (), 0, 1)
            positions = run.positions
            storage.save(
                Writes(commits=[Commit(final, replace(chain.head, height=height), positions, {})])
            )
        finalize_us = (time.thread_time() - began_s) * 1e6 / repeats

        def validate() -> None:
            find_duplicates(unused, storage.locate(unused))
            execution.outcomes_root()

        return {
            "store_us": store_us,
            "sync_ms": sync_us / 1000,
            "store_ns_per_byte": (large_us - store_us) * 1000 / _LARGE_BYTES,
            "sync_ns_per_byte": (large_sync_us - sync_us) * 1000 / _LARGE_BYTES,
            "execute_us": (finalize_us - store_us) / _TRANSACTIONS,
            "validate_us": _us(validate, repeats)[0] / _TRANSACTIONS,
        }


class _Mailbox:
    def __init__(self) -> None:
        self.arrived = asyncio.Queue[bytes]()

    def deliver(self, peer: int, data: bytes) -> None:
        self.arrived.put_nowait(data)

    def link_down(self, peer: int) -> None:
        pass


async def _link(folder: Path, repeats: int) -> dict[str, float]:
    """Both ends of a TLS link run here, and each is charged half."""
    homes = create_cluster(folder, placements(2, 1))
    sender, receiver = ends = [TcpTransport(home.genesis, home.keys) for home in homes]
    mailbox = _Mailbox()

    async def carry_us(size_bytes: int, repeats: int) -> float:
        message, samples = Append(1, 1, 1, (Entry(1, bytes(size_bytes)),), 1), []
        for _ in range(repeats):
            began_s = time.thread_time()
            sender.send(1, encode(message))
            data = await mailbox.arrived.get()
            codec.unpack(bytes, codec.pack(data))  # The copies that decoding a log entry makes.
            samples.append(time.thread_time() - began_s)
        return _undisturbed(samples) * 1e6

    try:
        async with asyncio.timeout(_CONNECT_S):
            for end in ends:
                await end.start(mailbox)
            while not (sender.connected() and receiver.connected()):
                await asyncio.sleep(0.01)
            small_us = await carry_us(100, 10 * repeats)
            large_us = await carry_us(_LARGE_BYTES, repeats)
    finally:
        for end in ends:
            await end.close()
    return {
        "send_us": small_us / 2,
        "receive_us": small_us / 2,
        "link_ns_per_byte": (large_us - small_us) * 1000 / _LARGE_BYTES / 2,
    }
