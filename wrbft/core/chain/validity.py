"""What makes a batch or a block valid, whoever sent it and in whichever view."""

from collections.abc import Container, Sequence

from wrbft.core import limits
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import Block, Body, QuorumCertificate, SignedBatch
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.draft import with_annex
from wrbft.core.chain.execution import Execution, find_duplicates
from wrbft.core.chain.screening import Screen
from wrbft.core.epochs.change import Handover
from wrbft.errors import InputError, WrbftError

Claim = tuple[int, bytes, bytes]
"""A signer, what it is said to have signed, and the signature."""


class Invalid(WrbftError):
    """A batch or a block breaks the rule that the message names."""


class Disagrees(Invalid):
    """A block is in good form, but this node's application does something else with it."""


class Validator:
    """Checks batches and blocks against the head, paying for each signature only once."""

    def __init__(self, chain: Chain, vouched: Container[bytes] = ()) -> None:
        self._chain = chain
        self.screen = Screen(chain, vouched)
        self._proven: dict[Claim | bytes, int] = {}
        """Signatures, and by digest the sizes of batches that are within the limits."""
        self._capacity = 4 * limits.LOGGED_BATCHES * len(chain.genesis.groups)
        self._approved: Handover | None = None

    def trust(self, signed: SignedBatch) -> None:
        """Take a signature that this node has just made as valid."""
        self._remember(self._claim(signed))

    def check_batch(self, signed: SignedBatch) -> int:
        """Return the number of transactions in a valid batch."""
        self._check_signatures([self._batch_claim(signed)], [])
        return self._check_contents(signed)

    def is_ticket(self, ticket: Claim) -> bool:
        try:
            self._check_signatures([], [ticket])
        except Invalid:
            return False
        return True

    def is_certified(self, certificate: QuorumCertificate) -> bool:
        chain = self._chain
        holds = statements.is_certified(chain.genesis, chain.verifier, certificate)
        chain.forgeries += not holds
        return holds

    def check_handover(self, handover: Handover) -> None:
        chain, proofs = self._chain, self._chain.head.proofs
        if handover == self._approved and handover.change.epoch == chain.genesis.epoch:
            return
        if len(proofs) >= limits.ARRAY_ITEMS or sum(map(len, proofs)) > limits.PROOFS_BYTES:
            raise Invalid("the chain has had all the epochs that its receipts can prove")
        try:
            handover.check(chain.genesis, chain.verifier)
        except InputError as error:
            chain.forgeries += 1
            raise Invalid(str(error)) from None
        self._approved = handover

    def check_block(self, block: Block, *, is_new: bool = False, is_first: bool = False) -> None:
        """Check a block as the head's successor, outcomes included. Raises `Invalid` or `Busy`.

        Seats may differ on `check` while a stricter one is rolled out. So only a block that
        `is_new`, having no certificate, must skip what it refuses here, and only one of the
        height's first view must skip nothing else.
        """
        chain, header, body = self._chain, block.header, block.body
        self._check_form(block)
        self._check_annex(body)
        self._check_signatures(
            [
                (header.author, statements.for_header(chain.genesis, header), header.signature),
                *map(self._batch_claim, body.batches),
            ],
            [(header.author, statements.ticket_seed(chain.genesis, chain.head), header.ticket)],
        )
        if (size := sum(map(self._check_contents, body.batches))) != header.size:
            raise Invalid("the header miscounts the transactions")
        if size > chain.genesis.block_transactions:
            raise Invalid("the block holds too many transactions")
        skips = (self.screen.skips if is_new else self.screen.forgotten)(body.batches)
        if not skips.issubset(body.duplicates):
            raise Invalid("the block keeps a transaction that must be skipped")
        time_ms = body.annex.time_ms if body.annex else 0
        execution = chain.evaluate(body.batches, body.duplicates, time_ms)
        allowed = skips if is_first else set(body.duplicates)
        if body.duplicates != find_duplicates(execution.ids, chain.locate(execution.ids), allowed):
            raise Invalid("the block keeps a duplicate, or skips a transaction without cause")
        self._check_results(block, execution)

    def _check_form(self, block: Block) -> None:
        genesis, head, header, body = (
            self._chain.genesis,
            self._chain.head,
            block.header,
            block.body,
        )
        if (header.height, header.parent) != (head.height + 1, head.hash):
            raise Invalid("the block does not link to its parent")
        author = genesis.group_of(header.author)
        if author is None or author in head.barred:
            raise Invalid("the author is not eligible")
        if not body.batches and not body.handover and not genesis.empty_block_ms:
            raise Invalid("the block is empty")
        if len(body.batches) > limits.BLOCK_BATCHES or body.payload_bytes() > limits.BLOCK_BYTES:
            raise Invalid("the block is too large")
        if not block.is_whole():
            raise Invalid("the body does not match the header")
        tips = list(head.tips)
        for signed in body.batches:
            batch = signed.batch
            if batch.group >= len(tips) or not tips[batch.group].precedes(batch):
                raise Invalid(f"batch {batch.seq} of group {batch.group} is out of sequence")
            tips[batch.group] = tips[batch.group].then(batch)

    def _check_annex(self, body: Body) -> None:
        head = self._chain.head
        if body.annex is None:
            if head.annexed:
                raise Invalid("the block has no annex")
        elif body.annex.time_ms < head.time_ms:
            raise Invalid("the block's time is before its parent's")
        elif body.annex.handover:
            self.check_handover(body.annex.handover)

    def _check_results(self, block: Block, execution: Execution) -> None:
        body, annex = block.body, block.body.annex
        if (execution.rejections, execution.outcomes_root()) != (
            body.rejections,
            block.header.outcomes,
        ):
            raise Disagrees("the outcomes are not those that the transactions give")
        if annex:
            own = with_annex(self._chain, block, execution, annex.time_ms, annex.handover).annex
            if own and own.state != annex.state:
                raise Disagrees("the state is not the one that the transactions give")
            if own != annex:
                raise Invalid("the annex does not follow from the block")

    def _batch_claim(self, signed: SignedBatch) -> Claim:
        if self._chain.genesis.group_of(signed.signer) != signed.batch.group:
            raise Invalid("a batch is signed from outside its group")
        return self._claim(signed)

    def _claim(self, signed: SignedBatch) -> Claim:
        statement = statements.for_batch(self._chain.genesis, signed.batch)
        return signed.signer, statement, signed.signature

    def _check_signatures(self, shares: Sequence[Claim], tickets: Sequence[Claim]) -> None:
        # A seed and a signed statement never coincide, so one table can hold both.
        shares = [claim for claim in shares if claim not in self._proven]
        tickets = [claim for claim in tickets if claim not in self._proven]
        if (shares or tickets) and not self._chain.verifier.verify_all(shares, tickets):
            self._chain.forgeries += 1
            raise Invalid("a signature or the ticket is false")
        for claim in shares + tickets:
            self._remember(claim)

    def _check_contents(self, signed: SignedBatch) -> int:
        batch = signed.batch
        if (size := self._proven.get(batch.digest)) is None:
            if fault := batch.fault(self._chain.genesis.block_transactions):
                raise Invalid(fault)
            self._remember(batch.digest, size := len(batch.transactions()))
        return size

    def _remember(self, proven: Claim | bytes, size: int = 0) -> None:
        self._proven[proven] = size
        if len(self._proven) > self._capacity:
            del self._proven[next(iter(self._proven))]
