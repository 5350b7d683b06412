"""Raft: an append and a reply for each follower, then word of the commit. Nothing is signed."""

from bench.paper.baselines.base import Baseline, Block, Note, Replica
from wrbft.core.base.quorum import majority


class _Server(Replica):
    def propose(self, block: Block) -> None:
        self.tell(self.system.everyone, Note("append", block), with_body=True)
        self.receive(self.index, Note("appended", block))

    def receive(self, sender: int, note: Note) -> None:
        system, block = self.system, note.block
        if note.kind == "append":
            self.log_block(as_voter=False)
            self.tell([sender], Note("appended", block))
        elif note.kind == "committed":
            self.execute(self.costs.block_transactions)
            self.commit(block)
        elif self.count(note, sender) == majority(len(system.everyone)):
            self.commit(block)
            self.once_stored(system.confirmed)
            # With no next block to carry the commit index, an empty append does.
            self.tell(system.everyone, Note("committed", block))


class Raft(Baseline):
    def make_replicas(self) -> list[Replica]:
        return [_Server(self) for _ in self.everyone]
