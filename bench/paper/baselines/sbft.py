"""SBFT's fast path with c=0: every replica's BLS share commits, then f+1 prove the execution."""

from bench.paper.baselines.base import BLS_BYTES, Baseline, Block, Note, Replica
from wrbft.core.base.quorum import faulty_seats


class _Replica(Replica):
    def propose(self, block: Block) -> None:
        self.tell(self.system.everyone, Note("pre-prepare", block), with_body=True)
        self._share("sign-share", block)

    def receive(self, sender: int, note: Note) -> None:
        everyone, block = self.system.everyone, note.block
        if note.kind == "pre-prepare":
            self.log_block(as_voter=True)
            self._share("sign-share", block)
        elif note.kind == "sign-share":
            if self.count(note, sender) == len(everyone):
                self.combine(len(everyone))
                self.tell(everyone, Note("full-commit-proof", block), BLS_BYTES)
                self._commit(block)
        elif note.kind == "sign-state":
            needed = faulty_seats(len(everyone)) + 1
            if self.count(note, sender) == needed:
                self.combine(needed)
                self.tell(everyone, Note("full-execute-proof", block), BLS_BYTES)
        else:
            self.check_certificate()
            if note.kind == "full-commit-proof":
                self._commit(block)

    def _commit(self, block: Block) -> None:
        self.commit(block)
        if self.index == self.system.primary:
            self.once_stored(self.system.confirmed)
        self._share("sign-state", block)

    def _share(self, kind: str, block: Block) -> None:
        """The collector is the next best placed node, which spares the primary's link."""
        collector = self.system.ranking[1]
        self.sign_share()
        if self.index == collector:
            self.receive(collector, Note(kind, block))
        self.tell([collector], Note(kind, block), BLS_BYTES)


class Sbft(Baseline):
    def make_replicas(self) -> list[Replica]:
        return [_Replica(self) for _ in self.everyone]
