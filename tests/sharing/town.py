"""Real cores in memory and virtual time, behind clients that a test can stop or make lie."""

import asyncio
import functools
import heapq
import itertools
import time
from contextlib import suppress
from datetime import UTC, datetime

from nacl.public import PrivateKey

from wrbft import net
from wrbft.core import (
    Change,
    Core,
    Genesis,
    Handover,
    InvalidTransaction,
    Ledger,
    Member,
    PoolFull,
    Rejected,
    decode,
    encode,
)
from wrbft.crypto import SecretKey, Signer
from wrbft.files import Record
from wrbft.sharing import Identity, Sharing, hour_of
from wrbft.sharing.formats.acts import Register, Rider, read_act, rider_of, sign_act
from wrbft.sharing.formats.contents import join
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.formats.keytree import KeyTree
from wrbft.sharing.formats.sealed import SealedRecord
from wrbft.sharing.formats.wire import SIGNER, Action
from wrbft.storage import MemoryStorage

NOON = datetime(2024, 5, 14, 12, 30, tzinfo=UTC)
HOUR = hour_of(NOON.timestamp())
ONE = {"nodes": 1, "groups": 1}
"""The cheapest town."""
_SOURCE = -1


def record(speed=13.25, lat=30.271234, lon=-97.741234, time=NOON, **fields):
    return Record("plate-ABC123", time, lat, lon, speed=speed, fields=fields)


class Town:
    """RSUs "0", "1"... stand in a row, 11 km apart, from south to north."""

    def __init__(self, nodes=4, groups=4, version=2, keep_blocks=0, spacing=0.1):
        self._secrets, self._boxes, self._spacing = [], [], spacing
        self.authority = Identity()
        self.genesis = Genesis(
            members=tuple(self._member(i % groups) for i in range(nodes)),
            application="sharing",
            application_version=version,
            application_settings={"authority": self.authority.pseudonym.hex()},
            keep_blocks=keep_blocks,
        )
        self.apps, self.stores, self.cores, self.clients = [], [], [], {}
        self.down = set()
        self.everything = {}
        """Each transaction that any RSU was ever offered, in order."""
        self._now, self._order = 0, itertools.count()
        self._wake, self._queue, self._settled = [], [], {}
        for secret in self._secrets:
            self._start(self.genesis.roster.signer(secret))

    def _member(self, group):
        i = len(self._secrets)
        self._secrets.append(SecretKey.generate())
        self._boxes.append(PrivateKey.generate())
        return Member(
            id=str(i),
            group=group,
            public_key=bytes(self._secrets[i].public_key),
            box_key=bytes(self._boxes[i].public_key),
            lat=30.27 + i * self._spacing,
            lon=-97.74,
            http=str(i),
        )

    def _start(self, signer):
        i = len(self.cores)
        self.apps.append(Sharing(self.genesis, bytes(self._boxes[i])))
        self.stores.append(MemoryStorage())
        core = Core(self.genesis, signer, self.apps[i], self.stores[i], now_ms=self._now, seed=i)
        core.address_newcomers()
        self.cores.append(core)
        self.clients[str(i)] = Client(self, i)
        self._wake.append(0)

    def connect(self, url, **_):
        return self.clients[url]

    @property
    def roster(self):
        return max((core.roster for core in self.cores), key=lambda each: each.epoch)

    @property
    def running(self):
        return [i for i in range(len(self.cores)) if i not in self.down]

    def change(self, replace=(), **settings):
        """Begin an epoch, in which newcomers stand in for some nodes."""
        roster, known = self.roster, len(self.cores)
        add = [self._member(roster.group_of(node)) for node in replace]
        for secret in self._secrets[known:]:
            self._start(Signer.unlisted(secret))
            self.cores[-1].follow(_SOURCE)
        change = Change.of(roster, add=add, remove=replace, **settings)
        keys, statement = change.applied_to(roster).roster, change.statement(roster)
        shares = {i: keys.signer(self._secrets[i]).sign(statement) for i in self.running}
        self.cores[self._member_up()].submit_change(Handover.of(roster, change, shares))
        self._run_until(
            lambda: all(self.cores[i].roster.epoch > roster.epoch for i in self.running)
        )

    def pass_blocks(self, count):
        """Each holds a registration, as does the first block of any chain."""
        for _ in range(count):
            self.enrol()

    def _member_up(self):
        return next(i for i in self.running if self.cores[i].status().role != "observer")

    def keys(self, identity):
        return Keys(identity, self.genesis.chain_id)

    def ledger(self, node=0):
        return Ledger(self.genesis, self.stores[node])

    def enrol(self, cloud=False):
        identity, node = Identity(), self._member_up()
        rider = Rider(seen=self.ledger(node).head.height if self.roster.keep_blocks else 0)
        act = Register((identity.pseudonym,), cloud)
        self.submit([sign_act(self.keys(self.authority), act, rider)], node)
        return identity

    def submit(self, transactions, node=0):
        """Returns once every running member has the outcomes."""
        self.cores[node].set_time(time.time() * 1000)
        self.everything |= dict.fromkeys(transactions)
        ids = self.cores[node].submit(transactions)
        for each in ids:
            self._settled.pop(each, None)
        members = [i for i in self.running if self.roster.group_of(i) is not None]
        self._run_until(
            lambda: (
                all(each in self._settled for each in ids)
                and all(
                    self.cores[i].status().height >= self._settled[ids[-1]].height for i in members
                )
            )
        )
        return [self._settled[each] for each in ids]

    def _run_until(self, holds):
        for i in self.running:
            self._poll(i)
        deadline = self._now + 60_000
        while not holds():
            self._now, _, to, sender, data = heapq.heappop(self._queue)
            if self._now > deadline:
                raise TimeoutError
            if to == _SOURCE:
                if answer := self.cores[self._member_up()].answer(decode(data)):
                    self._post(self._now + 1, sender, _SOURCE, encode(answer))
            elif to not in self.down and (data or self._now == self._wake[to]):
                if data:
                    self.cores[to].receive(sender, decode(data), self._now)
                self._poll(to)

    def _post(self, at_ms, to, sender, data):
        heapq.heappush(self._queue, (at_ms, next(self._order), to, sender, data))

    def _poll(self, i):
        self.cores[i].set_time(time.time() * 1000)
        output = self.cores[i].poll(self._now)
        self.stores[i].save(output.writes)
        self._settled |= {each.id: each for each in output.settled}
        for to, message in output.messages:
            self._post(self._now + 1, to, i, encode(message))
        if output.wake_ms != self._wake[i] or output.wake_ms <= self._now:
            self._wake[i] = output.wake_ms
            self._post(output.wake_ms, i, None, None)


class Client:
    """Stands in for `wrbft.net.Client`. `lie(name, answer)` rewrites what it answers."""

    def __init__(self, town, node):
        self._town, self._node = town, node
        self.pending = 0
        self.lie = lambda name, answer: answer
        self.queries = []

    async def status(self):
        self._reach()
        return {
            "height": self._town.ledger(self._node).head.height,
            "pending": self.pending,
            "epoch": self._town.cores[self._node].roster.epoch,
            "chain_id": self._town.genesis.chain_id.hex(),
        }

    async def bulk(self, transactions):
        self._reach()
        try:
            return self._town.submit(transactions, self._node)
        except InvalidTransaction as error:
            raise net.Refused(str(error), 400) from None
        except PoolFull as error:
            raise net.Unavailable(str(error), 503) from None

    async def query(self, name, request):
        self._reach()
        self.queries.append(name)
        try:
            answer = self._town.apps[self._node].query(name, request, self._town.ledger(self._node))
        except Rejected as error:
            raise net.Refused(str(error), 422) from None
        return self.lie(name, answer)

    async def close(self):
        pass

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        pass

    def _reach(self):
        if self._node in self._town.down:
            raise net.Unavailable("cannot connect", None)


def in_loop(test):
    """Run a coroutine function as a plain test."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(test(*args, **kwargs))

    return run


def loot(town, identity):
    """All that a party opens with a copy of the ledger, and every key that was ever sealed to it.

    It heeds no grant, scope or generation: it tries each key on each record.
    """
    keys, trees, records = town.keys(identity), [], []
    for transaction in town.everything:
        if transaction[1] == Action.RECORD:
            records.append(SealedRecord(transaction))
            continue
        act, rider = read_act(transaction), rider_of(transaction)
        if plain := keys.unseal(getattr(act, "keys", rider.keys) or bytes(48)):
            trees.append(KeyTree.granted(transaction[SIGNER], act.scope, plain))
    opened = []
    for sealed in records:
        parts = {}
        for tree in trees:
            with suppress(Rejected):
                parts |= sealed.open(sealed.part_keys(tree))
        opened += [join(parts)] if parts else []
    return opened


async def listed(items):
    return [item async for item in items]
