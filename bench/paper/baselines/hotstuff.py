"""Basic HotStuff under a stable leader: three rounds of BLS votes, a decision and a new-view."""

from typing import Final

from bench.paper.baselines.base import BLS_BYTES, Baseline, Block, Note, Replica
from wrbft.core.base.quorum import quorum

_NEXT_PHASE: Final = {
    "prepare vote": "pre-commit",
    "pre-commit vote": "commit",
    "commit vote": "decide",
}


class _Replica(Replica):
    def propose(self, block: Block) -> None:
        self.tell(self.system.everyone, Note("prepare", block), BLS_BYTES, with_body=True)
        self._take_part(Note("prepare", block))

    def receive(self, sender: int, note: Note) -> None:
        if note.kind in _NEXT_PHASE:
            needed = quorum(len(self.system.everyone))
            if self.count(note, sender) == needed:
                self.combine(needed)
                phase = Note(_NEXT_PHASE[note.kind], note.block)
                self.tell(self.system.everyone, phase, BLS_BYTES)
                self._take_part(phase)
        elif note.kind == "prepare":
            # Its certificate is the last block's, which this replica has already checked.
            self.log_block(as_voter=True)
            self._take_part(note)
        elif note.kind != "new-view":
            self.check_certificate()
            self._take_part(note)

    def _take_part(self, phase: Note) -> None:
        leader = self.system.primary
        if phase.kind == "decide":
            self.commit(phase.block)
            self.tell([leader], Note("new-view", phase.block), BLS_BYTES)
            if self.index == leader:
                self.once_stored(self.system.confirmed)
            return
        self.store()
        self.sign_share()
        vote = Note(f"{phase.kind} vote", phase.block)
        if self.index == leader:
            self.receive(leader, vote)
        self.tell([leader], vote, BLS_BYTES)


class HotStuff(Baseline):
    def make_replicas(self) -> list[Replica]:
        return [_Replica(self) for _ in self.everyone]
