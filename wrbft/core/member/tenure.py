"""A node's place in each roster: taking up its duties, and laying them down."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from wrbft.core.base.signing import LastingSigner, Signer
from wrbft.core.chain.blocks import Evidence
from wrbft.core.chain.chain import Chain
from wrbft.core.epochs.genesis import Genesis, roster_at
from wrbft.core.member.duties import Duties
from wrbft.core.storage import Commit, Saved, Writes
from wrbft.core.trace import Step
from wrbft.errors import InputError


class Tenure:
    def __init__(
        self, chain: Chain, signer: Signer, saved: Saved, begin: Callable[[Signer, Saved], Duties]
    ) -> None:
        self._chain = chain
        self._begin = begin
        self.signer = signer
        self.ballot = saved.ballot
        """The last that this node had as a member."""
        self.weight: float | None = None
        self.duties: Duties | None = None
        self.roster = roster_at(chain.genesis, 0)
        self._evidence: Sequence[Evidence] = ()
        self._steps: list[Step] = []
        self._enter(saved)

    def cross(self) -> None:
        """Leave the last epoch's log behind, stored or not, and start on the roster in force.

        The new log and ballot are saved with the epoch's last block, in one write.
        """
        if duties := self.duties:
            self.ballot = duties.raft.member.ballot
            self._evidence = (*self._evidence, *duties.take_writes(()).evidence)
            self._steps += duties.recorder.take() if duties.recorder else ()
        self._enter(Saved(self.ballot))

    def take_writes(self, commits: Sequence[Commit]) -> Writes:
        writes = self.duties.take_writes(commits) if self.duties else Writes(commits=commits)
        if self._evidence:
            writes = replace(writes, evidence=(*self._evidence, *writes.evidence))
            self._evidence = ()
        return writes

    def take_steps(self) -> Sequence[Step]:
        steps, self._steps = self._steps, []
        return (
            steps + self.duties.recorder.take() if self.duties and self.duties.recorder else steps
        )

    def _enter(self, saved: Saved) -> None:
        chain = self._chain
        self.signer = self._signer_for(chain.genesis)
        self.roster, self.duties = chain.genesis, None
        if self.roster.group_of(self.signer.index) is not None and not chain.is_outdated:
            self.duties = self._begin(self.signer, saved)
            if self.weight is not None:
                self.duties.raft.member.weight = self.weight

    def _signer_for(self, roster: Genesis) -> Signer:
        """Each key's coefficient depends on all the keys, which change only by growing."""
        if len(roster.members) == len(self.roster.members):
            return self.signer
        if isinstance(self.signer, LastingSigner):
            return self.signer.under(self._chain.verifier)
        raise InputError(
            f"epoch {roster.epoch} has new keys, and this node's signer has no `under` method "
            "with which to follow it"
        )
