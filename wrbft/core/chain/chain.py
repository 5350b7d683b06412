"""A node's copy of the master chain: what is stored, and what the host has yet to store."""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Final

from wrbft.core.application import Application
from wrbft.core.base.signing import Verifier
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT, Block, FinalBlock, SignedBatch, transactions_of
from wrbft.core.chain.execution import Execution, summed
from wrbft.core.chain.head import Head
from wrbft.core.chain.proofs import Epochs, proof_of
from wrbft.core.chain.runner import Busy, Runner
from wrbft.core.chain.state import Overlay, Readable, StateView, placed
from wrbft.core.epochs.change import verifier_of
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.storage import Commit, Location, Storage, oldest_served
from wrbft.crypto import sha256_each
from wrbft.errors import WrbftError

_EXECUTIONS: Final = 3
"""Kept for one height: a block of our own, another's, and one that is final."""


class Diverged(WrbftError):
    """This node's application disagrees with a final block, so the node must stop."""


class Chain:
    def __init__(
        self,
        genesis: Genesis,
        verifier: Verifier,
        application: Application,
        storage: Storage,
        head: Head,
    ) -> None:
        self.genesis = genesis
        """The roster in force."""
        self.verifier = verifier
        self.runner = Runner(application)
        self.unsaved: list[Commit] = []
        self.backlog: deque[FinalBlock] = deque()
        """Certified, and waiting for the application."""
        self.forgeries = 0
        """How many checks of signatures have failed."""
        self.trouble: str | None = None
        """Why this node refuses the blocks of the next height, if it lies with the application."""
        self._epochs = Epochs(genesis)
        self._storage = storage
        self._state = Overlay(storage)
        self._executions: dict[object, Execution] = {}
        if not head.annexed and not head.state:
            state, state_bytes = summed(storage.items(b"") if head.height else iter(()))
            head = replace(head, state=state, state_bytes=state_bytes)
        self.move_to(head)

    @property
    def readable(self) -> Readable:
        return self._state

    @property
    def state(self) -> StateView:
        return self.view(self._state)

    def view(self, source: Readable) -> StateView:
        head, version = self.head, self.genesis.application_version
        return placed(StateView(source, head.height), head.time_ms, version, head.oldest)

    @property
    def certified_height(self) -> int:
        return self.head.height + len(self.backlog)

    @property
    def saved_height(self) -> int:
        return self.head.height - len(self.unsaved)

    @property
    def oldest_height(self) -> int:
        return oldest_served(self._storage, self.head)

    def roster_at(self, height: int) -> Genesis:
        return self._epochs.at(height)

    @property
    def is_outdated(self) -> bool:
        """Whether the roster asks for a later version of the application than this node has."""
        return self.runner.application.version < self.genesis.application_version

    def move_to(self, head: Head) -> None:
        """Stand on a head whose proofs have been checked, under the roster that they lead to."""
        self.head, self.trouble, self._executions = head, None, {}
        self.is_frozen = False
        if proofs := head.proofs[len(self._epochs.proofs) :]:
            self._epochs.learn(proofs, trusted=True)
            self.genesis = self._epochs.current
            self.verifier = verifier_of(self.genesis, self.verifier)

    def freeze(self) -> None:
        """Take no block until `move_to`. The storage is dropping its index for a snapshot's."""
        self.is_frozen = True
        self.backlog.clear()

    def block(self, height: int) -> FinalBlock | None:
        behind = self.head.height - height
        if behind < 0 or height < 1:
            return None
        if behind < len(self.unsaved):
            return self.unsaved[-1 - behind].final
        return self._storage.block(height)

    def locate(self, ids: Sequence[bytes]) -> Mapping[bytes, Location]:
        """Those in the window. An archive holds more, and must give the same verdict."""
        found = dict(self._storage.locate(ids))
        for commit in self.unsaved:
            for transaction_id in filter(commit.positions.__contains__, ids):
                position = commit.positions[transaction_id]
                found[transaction_id] = Location(commit.head.height, position)
        return {id_: at for id_, at in found.items() if at.height >= self.head.oldest}

    def evaluate(
        self,
        batches: Sequence[SignedBatch],
        duplicates: tuple[int, ...],
        time_ms: int,
        ids: Sequence[bytes] = (),
    ) -> Execution:
        """What these batches would do as the next block. After `Busy`, the same call carries on."""
        key = [each.batch.digest for each in batches]
        execution = self._executions.pop(name := (*key, duplicates, time_ms), None)
        if execution is None:
            transactions = transactions_of(batches)
            execution = Execution(
                self.runner,
                self._state,
                self.head,
                transactions,
                ids or sha256_each(transactions),
                duplicates,
                time_ms,
                self.genesis.application_version,
            )
        self._executions[name] = execution
        if len(self._executions) > _EXECUTIONS:
            del self._executions[next(iter(self._executions))]
        execution.finish()
        return execution

    def head_after(self, block: Block, execution: Execution, proof: bytes = b"") -> Head:
        head = self.head.after(block, self.genesis)
        if head.state is not execution.state:
            head = replace(head, state=execution.state, state_bytes=execution.state_bytes)
        return head.crossed(block.body.handover.change, proof) if block.body.handover else head

    def extend(self, finals: Sequence[FinalBlock], *, assembled: bool = False) -> bool:
        """The one door into the chain: take blocks from anyone, if all are certified and follow on.

        Those after an epoch's last are left, since another roster must judge them. `assembled`
        spares the pairing for a certificate that this node has just made and checked.
        """
        finals = self._linked(finals)
        claims = [
            (statements.for_vote(self.genesis, f.certificate.subject), f.certificate.votes)
            for f in finals
        ]
        if not claims:
            return False
        if not assembled and not self.verifier.verify_certificates(claims):
            self.forgeries += 1
            return False
        self.backlog += finals
        self.work_off_backlog()
        return True

    def work_off_backlog(self) -> None:
        with suppress(Busy):
            while self.backlog and not self.is_outdated:
                self._append(self.backlog[0])
                self.backlog.popleft()

    def take_commits(self) -> Sequence[Commit]:
        """Hand over the unsaved blocks. From here on they are read from the storage."""
        commits, self.unsaved = self.unsaved, []
        self._state.changes.clear()
        return commits

    def _linked(self, finals: Sequence[FinalBlock]) -> Sequence[FinalBlock]:
        last = self.backlog[-1].block if self.backlog else None
        if self.is_frozen or len(self.backlog) > 1 or (last and last.body.handover):
            return ()
        height, parent = self.certified_height, (last or self.head).hash
        for count, final in enumerate(finals, 1):
            header, certificate = final.block.header, final.certificate
            if not (
                (header.height, header.parent) == (height + 1, parent)
                and statements.is_about(certificate, COMMIT, header)
                and statements.names_quorum(self.genesis, certificate)
                and final.block.is_whole()
            ):
                return ()
            if final.block.body.handover:
                return finals[:count]
            height, parent = header.height, header.hash
        return finals

    def _append(self, final: FinalBlock) -> None:
        block, body, annex = final.block, final.block.body, final.block.body.annex
        # Honest voters looked the duplicates up before they signed, so nobody else needs to.
        execution = self.evaluate(body.batches, body.duplicates, annex.time_ms if annex else 0)
        head = self.head_after(block, execution, proof_of(final) if body.handover else b"")
        for id_, error in execution.failures.items():
            text = f"`apply` failed on transaction {id_.hex()} at height {head.height}"
            self.runner.note("application", text, error)
        if execution.rejections != body.rejections:
            raise self._diverged("other outcomes") from next(
                iter(execution.failures.values()), None
            )
        if annex and annex.state != head.state_digest:
            raise self._diverged("another state")
        self.unsaved.append(Commit(final, head, execution.positions, execution.changes))
        self._state.changes.update(execution.changes)
        self.move_to(head)

    def _diverged(self, what: str) -> Diverged:
        return Diverged(
            f"diverged at height {self.head.height + 1}: the {self.genesis.application} "
            f"application gives {what} here than the seats certified. It is not deterministic, or "
            "this node runs other code or has a damaged state. To recover, mend the application "
            "and start again; if the state is at fault, first run `wrbft recover --discard`"
        )
