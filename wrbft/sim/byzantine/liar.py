"""One member that lies to its group-mates, who are honest and must lose nothing but their seat."""

import typing
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Final

from wrbft.core import CodecError, Entry, Message, codec, limits
from wrbft.core.chain.blocks import Batch, Block
from wrbft.core.group.messages import Append, GroupMessage, TimeoutNow
from wrbft.core.seat.journal import ENTRY_FORMAT
from wrbft.core.seat.rules import CutBatch, Prepare
from wrbft.core.sync.messages import Blocks, KeptBlocks, SnapshotOffer, StatePiece
from wrbft.sim import probe
from wrbft.sim.byzantine.forge import Forge
from wrbft.sim.byzantine.lies import Lies
from wrbft.sim.cluster import Cluster
from wrbft.sim.host import Host

_FLOOD_APPENDS: Final = 48


class Liar:
    """An unmodified node, whose messages are altered on their way out and added to.

    It is told where a mate's log ends, which it could also learn from that mate's refusals.
    """

    def __init__(self, cluster: Cluster, forge: Forge, host: Host) -> None:
        self._cluster, self._forge, self._host = cluster, forge, host
        self._random = random = cluster.random
        self._lies = Lies(random)
        self._rate = random.choice([0.03, 0.1, 0.3])
        self._rewritten: dict[tuple[Entry, int | None], Entry] = {}
        self._is_two_faced = random.random() < 0.3
        self._silent_until_ms = 0.0
        self._floods_left = 1
        edits: dict[str, Callable[[int, Message], Message]] = {
            "alters messages": self._alter,
            "rewrites log entries": self._rewrite_entries,
            "logs true headers with false bodies": self._swap_bodies,
        }
        acts: dict[str, Callable[[Host], None]] = {
            "invents messages": self._invent,
            "leads unelected": self._usurp,
            "floods logs": self._flood,
        }
        self.habits = random.sample([*edits, *acts], random.randint(1, 3))
        self._falsified = random.choice([Blocks, SnapshotOffer, StatePiece, KeptBlocks])
        if random.random() < (0.8 if cluster.genesis.keep_blocks else 0.2):
            self.habits.append(name := f"serves false {self._falsified.__name__}")
            edits[name] = self._serve_falsely
        self._edits = [edits[name] for name in self.habits if name in edits]
        self._acts = [acts[name] for name in self.habits if name in acts]
        if self._acts:
            self._act_later()

    def filter(self, sender: Host, receiver: int, message: Message) -> Message | None:
        is_heard = self._host.index in (sender.index, receiver)
        if is_heard and self._random.random() < self._share(message):
            self._lies.learn(message)
        if sender is not self._host:
            return message
        if self._cluster.engine.now_ms < self._silent_until_ms:
            return None
        with suppress(CodecError):
            for edit in self._edits:
                message = edit(receiver, message)
        return message

    @staticmethod
    def _share(message: Message) -> float:
        is_routine = isinstance(message, GroupMessage) and not getattr(message, "entries", ())
        return 0.05 if is_routine else 0.3

    def _mates(self) -> list[Host]:
        mates = self._cluster.members(self._host.group) if self._host.group >= 0 else ()
        return [each for each in mates if each is not self._host and probe.is_member(each.core)]

    def _tell(self, mate: Host, message: Message) -> None:
        self._cluster.transmit(self._host, mate.index, message)

    # What its own core sends

    def _alter(self, receiver: int, message: Message) -> Message:
        if self._random.random() >= self._rate:
            return message
        lie = self._lies.altered(message)
        return self._forge.signed_by(self._host.index, lie) if self._random.random() < 0.7 else lie

    def _serve_falsely(self, receiver: int, message: Message) -> Message:
        return self._lies.altered(message) if type(message) is self._falsified else message

    def _rewrite_entries(self, receiver: int, message: Message) -> Message:
        def rewrite(entry: Entry) -> Entry:
            is_kept = self._random.random() >= self._rate
            return entry if is_kept else replace(self._lies.altered(entry), term=entry.term)

        return self._with_entries(receiver, message, rewrite)

    def _swap_bodies(self, receiver: int, message: Message) -> Message:
        def swap(entry: Entry) -> Entry:
            logged = ENTRY_FORMAT.decode(entry.data) if entry.data else None
            if not isinstance(logged, Prepare) or self._random.random() < 0.5:
                return entry
            true = logged.proposal.block
            false = Block(true.header, self._lies.altered(true.body))
            data = ENTRY_FORMAT.encode(Prepare(replace(logged.proposal, block=false)))
            return Entry(entry.term, data)

        return self._with_entries(receiver, message, swap)

    def _with_entries(
        self, receiver: int, message: Message, change: Callable[[Entry], Entry]
    ) -> Message:
        """Tell the same lie each time an entry is sent, and perhaps leave office on it."""
        if not isinstance(message, Append) or not message.entries:
            return message
        entries, is_fresh_lie = [], False
        for entry in message.entries:
            key = entry, receiver if self._is_two_faced else None
            if key not in self._rewritten:
                self._rewritten[key] = change(entry)
                is_fresh_lie |= self._rewritten[key] != entry
            entries.append(self._rewritten[key])
        lie = replace(message, entries=tuple(entries))
        if is_fresh_lie and self._random.random() < 0.3:
            delay_ms = self._cluster.network.latency_ms * self._random.choice([1.5, 3, 6])
            self._cluster.engine.after(delay_ms, self._abdicate, receiver)
        return lie

    def _abdicate(self, successor: int) -> None:
        """Leave an honest member to act on what was logged."""
        mate = self._cluster.hosts[successor]
        if mate.core and probe.is_member(mate.core):
            raft = probe.raft(mate.core)
            self._cluster.timeline.note(f"lying {self._host.name} hands over to {mate.name}")
            self._tell(mate, TimeoutNow(raft.term, raft.log.last_index))
            self._silent_until_ms = self._cluster.engine.now_ms + self._cluster.settings.view_ms

    # What it adds

    def _act_later(self) -> None:
        gap_ms = self._random.expovariate(10 * self._rate / self._cluster.settings.election_ms)
        self._cluster.engine.after(gap_ms, self._act)

    def _act(self) -> None:
        if self._host.core and (mates := self._mates()):
            with suppress(CodecError):
                self._random.choice(self._acts)(self._random.choice(mates))
        self._act_later()

    def _invent(self, mate: Host) -> None:
        """Any kind of message, mostly in the mate's term so that it is not simply dropped."""
        assert mate.core
        random, raft = self._random, probe.raft(mate.core)
        for _ in range(4):
            message = self._lies.invented(random.choice(typing.get_args(Message)))
            if isinstance(message, GroupMessage) and random.random() < 0.8:
                message = replace(message, term=raft.term + random.choice([0, 0, 1]))
            self._tell(mate, self._forge.signed_by(self._host.index, message))

    def _usurp(self, mate: Host) -> None:
        """Commit entries of its own making, with no election."""
        invented = (self._lies.invented(Entry) for _ in range(self._random.randint(1, 4)))
        self._append(mate, [[each.data for each in invented]], commits=True)

    def _flood(self, mate: Host) -> None:
        """Many entries or large ones, never committed; or more batches than a snapshot holds."""
        if not self._floods_left or not mate.core:
            return
        self._floods_left -= 1
        kind, group = self._random.randrange(3), probe.duties(mate.core).seat.group
        if kind == 0:
            appends = [[b""] * limits.APPEND_ENTRIES] * _FLOOD_APPENDS
        elif kind == 1:
            appends = [[bytes(limits.APPEND_BYTES)]] * _FLOOD_APPENDS
        else:
            payload = codec.pack([bytes(limits.TRANSACTION_BYTES - 100)] * 4)
            tip = probe.chain(mate.core).head.tips[group]
            batches = (Batch(group, tip.seq + n, tip.digest, payload) for n in range(1, 41))
            appends = [[ENTRY_FORMAT.encode(CutBatch(each))] for each in batches]
        self._append(mate, appends, commits=kind == 2 or self._random.random() < 0.2)

    def _append(self, mate: Host, appends: list[list[bytes]], *, commits: bool) -> None:
        assert mate.core
        raft = probe.raft(mate.core)
        term, index, last_term = raft.term + 1, raft.log.last_index, raft.log.last_term
        self._cluster.timeline.note(f"lying {self._host.name} leads {mate.name} in term {term}")
        for data in appends:
            entries, end = tuple(Entry(term, each) for each in data), index + len(data)
            self._tell(mate, Append(term, index, last_term, entries, end if commits else 0))
            index, last_term = end, term
        if self._random.random() < 0.7:
            self._tell(mate, TimeoutNow(term, index))
