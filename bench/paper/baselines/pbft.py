"""PBFT, flat and in two layers. Each message has a plain signature, checked only while needed."""

from collections.abc import Callable, Sequence

from bench.paper.baselines.base import ED25519_BYTES, Baseline, Block, Note, Replica
from wrbft.core.base.quorum import majority, quorum


class _Instance:
    """One replica's part in one PBFT committee."""

    def __init__(
        self, replica: Replica, layer: str, members: Sequence[int], decide: Callable[[Block], None]
    ) -> None:
        self._replica, self._members, self._decide = replica, members, decide
        self._quorum = quorum(len(members))
        self.kinds = self._pre_prepare, self._prepare, self._commit = (
            f"{layer} pre-prepare",
            f"{layer} prepare",
            f"{layer} commit",
        )
        self._accepted = self._prepared = self._decided = 0
        """The last height that reached each stage."""

    def propose(self, block: Block) -> None:
        self._accepted = block.height
        self._multicast(self._pre_prepare, block)
        self._advance(block)

    def receive(self, sender: int, note: Note) -> None:
        replica, (kind, block) = self._replica, note
        if block.height <= (self._prepared if kind == self._prepare else self._decided):
            return
        replica.spend_on_signatures(replica.costs.plain_verify_us)
        if kind == self._pre_prepare:
            replica.log_block(as_voter=True)
            self._accepted = block.height
            self._multicast(self._prepare, block)
        elif replica.count(note, sender) < self._quorum - 1:
            return
        self._advance(block)

    def _advance(self, block: Block) -> None:
        replica, height = self._replica, block.height
        # The pre-prepare stands for the primary's prepare.
        has_prepares = replica.votes(self._prepare, block) >= self._quorum - 1
        if self._prepared < height == self._accepted and has_prepares:
            self._prepared = height
            replica.store()
            self._multicast(self._commit, block)
        if self._prepared == height and replica.votes(self._commit, block) >= self._quorum:
            self._decided = height
            self._decide(block)

    def _multicast(self, kind: str, block: Block) -> None:
        replica, note = self._replica, Note(kind, block)
        replica.spend_on_signatures(replica.costs.plain_sign_us)
        replica.tell(self._members, note, ED25519_BYTES, with_body=kind == self._pre_prepare)
        replica.count(note, replica.index)


class _Flat(Replica):
    def __init__(self, system: Baseline) -> None:
        super().__init__(system)
        self._instance = _Instance(self, "flat", system.everyone, self._decide)

    def propose(self, block: Block) -> None:
        self._instance.propose(block)

    def receive(self, sender: int, note: Note) -> None:
        self._instance.receive(sender, note)

    def _decide(self, block: Block) -> None:
        self.commit(block)
        if self.index == self.system.primary:
            self.once_stored(self.system.confirmed)


class Pbft(Baseline):
    def make_replicas(self) -> list[Replica]:
        return [_Flat(self) for _ in self.everyone]


class _Layered(Replica):
    """The root and the groups' leaders agree, then each group does, then its leader replies."""

    def __init__(self, system: Baseline, top: Sequence[int], group: Sequence[int]) -> None:
        super().__init__(system)
        self._groups = len(top) - 1
        self._is_leader = self.index in top
        self._top = _Instance(self, "first", top, self._decide_above)
        self._below = _Instance(self, "second", group, self._decide_below) if group else None

    def propose(self, block: Block) -> None:
        self._top.propose(block)

    def receive(self, sender: int, note: Note) -> None:
        if note.kind in self._top.kinds:
            self._top.receive(sender, note)
        elif self._below:
            self._below.receive(sender, note)
        elif (replies := self.count(note, sender)) <= majority(self._groups):
            self.spend_on_signatures(self.costs.plain_verify_us)
            if replies == majority(self._groups):
                self.commit(note.block)
                self.once_stored(self.system.confirmed)

    def _decide_above(self, block: Block) -> None:
        if self._below:
            self._below.propose(block)

    def _decide_below(self, block: Block) -> None:
        self.commit(block)
        if self._is_leader:
            self.spend_on_signatures(self.costs.plain_sign_us)
            self.tell([self.system.primary], Note("reply", block), ED25519_BYTES)


class DoubleLayerPbft(Baseline):
    """On WRBFT's own groups and likely leaders, less the root, which belongs to no group."""

    def make_replicas(self) -> list[Replica]:
        rests = [tuple(n for n in group if n != self.primary) for group in self.layout.groups]
        groups = [rest for rest in rests if rest]
        top = sorted([self.primary, *(self.layout.by_weight(group)[0] for group in groups)])
        group_of = {node: group for group in groups for node in group}
        return [_Layered(self, top, group_of.get(node, ())) for node in self.everyone]


def optimal_groups(nodes: int) -> int:
    """The K that makes K^2 + N^2/K least, which is then 1.9 N^(4/3)."""
    return round(float((nodes**2 / 2) ** (1 / 3)))
