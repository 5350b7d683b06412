"""One short, repeatable run of six cores, in which every kind of message is sent.

It gives the fuzzers real values to alter and real states to deliver them in.
"""

import heapq
import itertools
from collections import defaultdict
from functools import cache, lru_cache

from wrbft.core import (
    Application,
    Ballot,
    Change,
    Core,
    Genesis,
    Handover,
    Member,
    Rejected,
    Settings,
    Writes,
    decode,
    encode,
)
from wrbft.crypto import SecretKey
from wrbft.storage import MemoryStorage

KEYS = [SecretKey.from_bytes(number.to_bytes(32)) for number in range(1, 7)]
GENESIS = Genesis(
    members=tuple(
        Member(id=f"rsu-{i}", group=max(0, i - 2), public_key=bytes(key.public_key), weight=weight)
        for i, (key, weight) in enumerate(zip(KEYS, (1.0, 0.2, 0.0, 1.0, 1.0, 1.0), strict=True))
    ),
    application="picky",
    keep_blocks=2,
)
SETTINGS = Settings(
    heartbeat_ms=100,
    status_ms=1000,
    election_ms=300,
    hand_over_ms=200,
    view_ms=300,
    compact_entries=4,
)


class Picky(Application):
    name = "picky"

    def check(self, transaction):
        if transaction.startswith(b"malformed"):
            raise Rejected("malformed")

    def apply(self, transaction, state):
        if transaction.startswith(b"unwanted"):
            raise Rejected("unwanted")
        state.put(b"last", transaction)


class _Remembering:
    """Answers a repeated call from memory, so that a replay costs no pairing."""

    def __init__(self, real):
        self._real = real
        self._call = lru_cache(4096)(lambda name, key: getattr(real, name)(*self._arguments))

    def with_keys(self, keys):
        return self

    def __getattr__(self, name):
        def call(*arguments):
            self._arguments = arguments
            return self._call(name, repr(arguments))

        return call if callable(getattr(self._real, name)) else getattr(self._real, name)


SIGNERS = [_Remembering(GENESIS.roster.signer(key)) for key in KEYS]
_VERIFIER = _Remembering(GENESIS.roster)


class Host:
    """One core and its storage. `history` is all that was done to it."""

    def __init__(self, index):
        self.index, self.now_ms, self.history = index, 0, []
        self.storage, self.hashes = MemoryStorage(), {}
        self.restart()

    def restart(self):
        self.core = Core(
            GENESIS,
            SIGNERS[self.index],
            Picky(GENESIS),
            self.storage,
            now_ms=self.now_ms,
            seed=self.index,
            settings=SETTINGS,
            verifier=_VERIFIER,
        )

    def step(self, now_ms, *event):
        self.now_ms = max(self.now_ms, now_ms)
        self.history.append((self.now_ms, *event))
        match event:
            case ("receive", sender, message):
                self.core.receive(sender, message, self.now_ms)
            case ("submit", transactions):
                self.core.submit(transactions)
            case ("amend",):
                change = Change.of(GENESIS, keep_blocks=3)
                shares = {each.index: each.sign(change.statement(GENESIS)) for each in SIGNERS}
                self.core.submit_change(Handover.of(GENESIS, change, shares, _VERIFIER))
            case ("weigh", weight):
                self.core.set_weight(weight)
            case ("wipe",):
                self.storage = MemoryStorage()
                self.storage.save(Writes(Ballot(recovering=True)))
                self.restart()
        output = self.core.poll(self.now_ms)
        self.storage.save(output.writes)
        self.hashes |= {each.head.height: each.head.hash for each in output.writes.commits}
        return output


_SCRIPT = [
    (600, 1, "submit", [b"first", b"unwanted", b"twice"]),
    (600, 3, "submit", [b"twice"]),
    (800, 4, "submit", [b"needs a view change"]),
    (1700, 0, "submit", [b"third"]),
    (1800, 2, "wipe"),
    (1900, 5, "submit", [b"fourth"]),
    (2200, 0, "weigh", 0.0),
    (2200, 1, "weigh", 1.0),
    (3200, 0, "submit", [b"last" * 10_000]),
    (3700, 3, "amend"),
]
_END_MS = 4000


def _is_lost(now_ms, message):
    """For a while no commit vote arrives, and then no piece of a payload."""
    if 3200 <= now_ms < 3300 and type(message).__name__ == "Piece" and not message.onward:
        return True
    return 800 <= now_ms < 1100 and type(message).__name__ == "Vote" and message.subject.phase


@cache
def recording():
    """The hosts as the run leaves them, and every message sent, by the name of its type."""
    hosts, sent, order = (
        [Host(index) for index in range(len(KEYS))],
        defaultdict(list),
        itertools.count(),
    )
    starts = [(0, index, "wake") for index in range(len(hosts))]
    queue = [(at_ms, next(order), *rest) for at_ms, *rest in starts + _SCRIPT]
    wakes_ms = [0] * len(hosts)
    while queue[0][0] < _END_MS:
        now_ms, _, index, *event = heapq.heappop(queue)
        if event == ["wake"] and now_ms != wakes_ms[index]:
            continue
        output = hosts[index].step(now_ms, *event)
        for peer, message in output.messages:
            sent[type(message).__name__].append(message)
            if not _is_lost(now_ms, message):
                arrival = "receive", index, decode(encode(message))
                heapq.heappush(queue, (now_ms + 2, next(order), peer, *arrival))
        if output.wake_ms != wakes_ms[index]:
            wakes_ms[index] = output.wake_ms
            heapq.heappush(queue, (output.wake_ms, next(order), index, "wake"))
    return hosts, dict(sent)
