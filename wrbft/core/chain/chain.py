"""A node's copy of the master chain: what is stored, and what the host has yet to store."""

from collections.abc import Mapping, Sequence

from wrbft.core.application import Application
from wrbft.core.base.signing import Verifier
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT, Block, FinalBlock
from wrbft.core.chain.execution import Execution, execute, find_duplicates
from wrbft.core.chain.head import Head
from wrbft.core.chain.state import Overlay, StateView
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.storage import Commit, Location, Storage
from wrbft.crypto import sha256_each
from wrbft.errors import WrbftError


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
        self.verifier = verifier
        self.application = application
        self.head = head
        self.unsaved: list[Commit] = []
        self._storage = storage
        self._state = Overlay(storage)
        self._executions: dict[bytes, Execution] = {}

    @property
    def state(self) -> StateView:
        return StateView(self._state, self.head.height)

    def block(self, height: int) -> FinalBlock | None:
        behind = self.head.height - height
        if behind < 0 or height < 1:
            return None
        if behind < len(self.unsaved):
            return self.unsaved[-1 - behind].final
        return self._storage.block(height)

    def locate(self, ids: Sequence[bytes]) -> Mapping[bytes, Location]:
        found = dict(self._storage.locate(ids))
        for commit in self.unsaved:
            for transaction_id in filter(commit.positions.__contains__, ids):
                position = commit.positions[transaction_id]
                found[transaction_id] = Location(commit.head.height, position)
        return found

    def evaluate(
        self, transactions: Sequence[bytes], duplicates: tuple[int, ...] | None = None
    ) -> Execution:
        """Work out what these transactions would do as the next block."""
        ids = sha256_each(transactions)
        if duplicates is None:
            duplicates = find_duplicates(ids, self.locate(ids))
        height = self.head.height + 1
        return execute(self.application, self._state, height, transactions, ids, duplicates)

    def remember(self, block: Block, execution: Execution) -> None:
        """Keep the latest valid block's evaluation: it is the likeliest to become final."""
        self._executions = {block.hash: execution}

    def extend(self, finals: Sequence[FinalBlock]) -> bool:
        """Append blocks from anyone, if all follow the head and are certified as final."""
        height, parent = self.head.height, self.head.hash
        for final in finals:
            header, certificate = final.block.header, final.certificate
            if not (
                (header.height, header.parent) == (height + 1, parent)
                and statements.is_about(certificate, COMMIT, header)
                and statements.names_quorum(self.genesis, certificate)
                and final.block.is_whole()
            ):
                return False
            height, parent = header.height, header.hash
        claims = [
            (statements.for_vote(self.genesis, f.certificate.subject), f.certificate.votes)
            for f in finals
        ]
        if not claims or not self.verifier.verify_certificates(claims):
            return False
        for final in finals:
            self.finalize(final)
        return True

    def finalize(self, final: FinalBlock) -> None:
        """Append the next block, whose commit certificate has been checked."""
        block = final.block
        # Honest voters looked the duplicates up before they signed, so nobody else needs to.
        execution = self._executions.get(block.hash) or self.evaluate(
            block.body.transactions(), block.body.duplicates
        )
        if execution.rejections != block.body.rejections:
            raise Diverged(
                f"height {block.header.height}: the {self.application.name} application gives "
                "other outcomes here than the seats certified; it is not deterministic, "
                "or this node runs other code or has a damaged state"
            )
        self.head = self.head.after(block, self.genesis)
        self.unsaved.append(Commit(final, self.head, execution.positions, execution.changes))
        self._state.changes.update(execution.changes)
        self._executions = {}

    def take_commits(self) -> Sequence[Commit]:
        """Hand over the unsaved blocks. From here on they are read from the storage."""
        commits, self.unsaved = self.unsaved, []
        self._state.changes.clear()
        return commits
