"""Reading the final chain."""

from functools import cached_property

from wrbft.core.chain.blocks import FinalBlock
from wrbft.core.chain.head import Head
from wrbft.core.chain.proofs import Epochs
from wrbft.core.chain.receipt import Receipt, outcome_leaves
from wrbft.core.chain.state import StateView, placed
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.storage import Storage, oldest_served
from wrbft.crypto import sha256_each
from wrbft.crypto.merkle import MerkleTree


class _OpenBlock:
    """A block unpacked, for the run of look-ups that tends to follow the first."""

    def __init__(self, final: FinalBlock) -> None:
        self.final = final
        self.transactions = final.block.body.transactions()
        self.reasons = final.block.body.reasons()

    @cached_property
    def tree(self) -> MerkleTree:
        body, ids = self.final.block.body, sha256_each(self.transactions)
        return MerkleTree(outcome_leaves(ids, body.duplicates, body.rejections))


class Ledger:
    """The blocks that a storage holds, and the state they lead to."""

    def __init__(self, genesis: Genesis, storage: Storage, head: Head | None = None) -> None:
        self._storage = storage
        self.head = head or storage.load().head or Head.of(genesis)
        self._open: _OpenBlock | None = None
        self._genesis = genesis
        self._epochs = Epochs(genesis)

    @property
    def epochs(self) -> Epochs:
        """The rosters up to the head."""
        self._epochs.learn(self.head.proofs[len(self._epochs.proofs) :], trusted=True)
        return self._epochs

    @property
    def state(self) -> StateView:
        head, version = self.head, self.epochs.current.application_version
        return placed(StateView(self._storage, head.height), head.time_ms, version, head.oldest)

    @property
    def oldest_height(self) -> int:
        """Blocks below it are pruned. It is above the head while a snapshot is being fetched."""
        return oldest_served(self._storage, self.head)

    def block(self, height: int) -> FinalBlock | None:
        is_held = self.oldest_height <= height <= self.head.height
        return self._storage.block(height) if is_held else None

    def transaction(self, transaction_id: bytes) -> bytes | None:
        """The bytes of a transaction on the chain, whether it was accepted or rejected."""
        found = self._find(transaction_id)
        return None if found is None else found[0].transactions[found[1]]

    def receipt(self, transaction_id: bytes) -> Receipt | None:
        found = self._find(transaction_id)
        if found is None:
            return None
        opened, position = found
        certificate = opened.final.certificate
        ended = self.epochs.at(certificate.subject.height).epoch - self._genesis.epoch
        return Receipt(
            transaction_id,
            opened.reasons.get(position),
            position,
            opened.tree.proof(position),
            opened.final.block.header,
            certificate.subject.view,
            certificate.votes,
            self.head.proofs[:ended],
        )

    def _find(self, transaction_id: bytes) -> tuple[_OpenBlock, int] | None:
        location = self._storage.locate([transaction_id]).get(transaction_id)
        if location is None or location.height < self.oldest_height:
            return None
        if self._open is None or self._open.final.block.header.height != location.height:
            final = self._storage.block(location.height)
            if final is None:
                return None
            self._open = _OpenBlock(final)
        return self._open, location.position
