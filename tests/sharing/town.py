"""Real cores in memory and virtual time, behind clients that a test can stop or make lie."""

import asyncio
import functools
import heapq
import itertools
from datetime import UTC, datetime

from nacl.public import PrivateKey

from wrbft import net
from wrbft.core import Core, Genesis, InvalidTransaction, Ledger, Member, Rejected, decode, encode
from wrbft.crypto import SecretKey
from wrbft.files import Record
from wrbft.sharing import Identity, Sharing, hour_of
from wrbft.sharing.formats.acts import Register, sign_act
from wrbft.sharing.formats.identity import Keys
from wrbft.storage import MemoryStorage

NOON = datetime(2024, 5, 14, 12, 30, tzinfo=UTC)
HOUR = hour_of(NOON.timestamp())


def record(speed=13.25, lat=30.271234, lon=-97.741234, time=NOON, **fields):
    return Record("plate-ABC123", time, lat, lon, speed=speed, fields=fields)


class Town:
    """RSUs "0", "1"... stand in a row, 11 km apart, from south to north."""

    def __init__(self, nodes=4, groups=4):
        secrets = [SecretKey.generate() for _ in range(nodes)]
        boxes = [PrivateKey.generate() for _ in range(nodes)]
        self.authority = Identity()
        self.genesis = genesis = Genesis(
            members=tuple(
                Member(
                    id=str(i),
                    group=i % groups,
                    public_key=bytes(secrets[i].public_key),
                    box_key=bytes(boxes[i].public_key),
                    lat=30.27 + i / 10,
                    lon=-97.74,
                    http=str(i),
                )
                for i in range(nodes)
            ),
            application="sharing",
            application_settings={"authority": self.authority.pseudonym.hex()},
        )
        self.apps = [Sharing(genesis, bytes(box)) for box in boxes]
        self.stores = [MemoryStorage() for _ in range(nodes)]
        self.cores = [
            Core(genesis, genesis.roster.signer(key), app, store, now_ms=0, seed=i)
            for i, (key, app, store) in enumerate(zip(secrets, self.apps, self.stores, strict=True))
        ]
        self.clients = {str(i): Client(self, i) for i in range(nodes)}
        self.down = set()
        self._now, self._order = 0, itertools.count()
        self._wake, self._queue, self._settled = [0] * nodes, [], {}

    def keys(self, identity):
        return Keys(identity, self.genesis.chain_id)

    def ledger(self, node=0):
        return Ledger(self.genesis, self.stores[node])

    def enrol(self, cloud=False):
        identity = Identity()
        self.submit([sign_act(self.keys(self.authority), Register((identity.pseudonym,), cloud))])
        return identity

    def submit(self, transactions, node=0):
        """Returns once every running node has the outcomes."""
        ids = self.cores[node].submit(transactions)
        running = [i for i in range(len(self.cores)) if i not in self.down]
        for i in running:
            self._poll(i)
        deadline = self._now + 60_000
        while not all(each in self._settled for each in ids) or any(
            self.cores[i].status().height < max(self._settled[each].height for each in ids[-1:])
            for i in running
        ):
            self._now, _, to, sender, data = heapq.heappop(self._queue)
            assert self._now < deadline
            if to not in self.down and (data or self._now == self._wake[to]):
                if data:
                    self.cores[to].receive(sender, decode(data), self._now)
                self._poll(to)
        return [self._settled[each] for each in ids]

    def _poll(self, i):
        output = self.cores[i].poll(self._now)
        self.stores[i].save(output.writes)
        self._settled |= {each.id: each for each in output.settled}
        for to, message in output.messages:
            heapq.heappush(self._queue, (self._now + 1, next(self._order), to, i, encode(message)))
        if output.wake_ms != self._wake[i]:
            self._wake[i] = output.wake_ms
            heapq.heappush(self._queue, (output.wake_ms, next(self._order), i, None, None))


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
            "chain_id": self._town.genesis.chain_id.hex(),
        }

    async def bulk(self, transactions):
        self._reach()
        try:
            return self._town.submit(transactions, self._node)
        except InvalidTransaction as error:
            raise net.Refused(str(error), 400) from None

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

    def _reach(self):
        if self._node in self._town.down:
            raise net.Unavailable("cannot connect", None)


def in_loop(test):
    """Run a coroutine function as a plain test."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(test(*args, **kwargs))

    return run


async def listed(items):
    return [item async for item in items]
