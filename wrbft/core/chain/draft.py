"""Making the next block out of batches."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from wrbft.core.base.signing import Signer
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import Annex, Block, Body, Header, SignedBatch, transactions_of
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.execution import Execution, find_duplicates
from wrbft.core.epochs.change import Handover
from wrbft.crypto import sha256_each


def with_annex(
    chain: Chain, block: Block, execution: Execution, time_ms: int, handover: Handover | None
) -> Body:
    """A block's body, with the annex that follows from it."""
    annex = Annex(chain.genesis.epoch, time_ms, b"", b"", handover)
    head = chain.head_after(Block(block.header, replace(block.body, annex=annex)), execution)
    annex = replace(annex, state=head.state_digest, resume=head.resume_digest)
    return replace(block.body, annex=annex)


class Draft:
    """All that a primary chooses. It stays as it is while the application works through it."""

    def __init__(
        self,
        chain: Chain,
        batches: Sequence[SignedBatch],
        skips: Collection[int] = (),
        time_ms: int | None = None,
        handover: Handover | None = None,
    ) -> None:
        self._chain = chain
        self._batches = tuple(batches)
        self._ids = sha256_each(transactions_of(batches))
        self._duplicates = find_duplicates(self._ids, chain.locate(self._ids), skips)
        self._time_ms = chain.head.time_ms if time_ms is None else time_ms
        self._handover = handover

    def seal(self, signer: Signer, ticket: bytes) -> Block:
        """Work out the outcomes, and sign. Raises `Busy`."""
        chain, head = self._chain, self._chain.head
        execution = chain.evaluate(self._batches, self._duplicates, self._time_ms, self._ids)
        outcomes, size = execution.outcomes_root(), len(execution.ids)
        header = Header(head.height + 1, head.hash, signer.index, ticket, b"", outcomes, size, b"")
        bare = Block(header, Body(self._batches, execution.duplicates, execution.rejections))
        body = with_annex(chain, bare, execution, self._time_ms, self._handover)
        header = replace(header, body=body.digest())
        signature = signer.sign(statements.for_header(chain.genesis, header))
        return Block(replace(header, signature=signature), body)
