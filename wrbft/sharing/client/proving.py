"""Turning an RSU's answers into what the genesis bears out."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

from wrbft.core import CodecError, Receipt, codec
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT
from wrbft.sharing.chain.facts import Tip
from wrbft.sharing.chain.queries import cursor_at
from wrbft.sharing.client.failures import BadAnswer, values_of
from wrbft.sharing.client.rsus import Rsus
from wrbft.sharing.formats.wire import all_of


class Proven(NamedTuple):
    """A transaction, and the checked receipt of its acceptance."""

    transaction: bytes
    receipt: Receipt

    @property
    def cursor(self) -> int:
        return cursor_at(self.receipt.height, self.receipt.position)


class Page(NamedTuple):
    items: list[Proven]
    cursor: int
    """Where to read on from."""
    more: bool


def checked_receipt(rsus: Rsus, encoded: object) -> Receipt:
    """It is returned with the proofs of its epoch, so that the genesis alone verifies it."""
    try:
        receipt = Receipt.from_bytes(encoded if isinstance(encoded, bytes) else b"")
    except CodecError:
        raise BadAnswer("it sent no readable receipt") from None
    epochs = rsus.epochs
    receipt = replace(receipt, proofs=()) if receipt.proofs else receipt
    if not receipt.verify(epochs.current):
        raise BadAnswer("it sent a receipt that the genesis does not bear out")
    rsus.height = max(rsus.height, receipt.height)
    ended = epochs.at(receipt.height).epoch - epochs.at(0).epoch
    return replace(receipt, proofs=epochs.proofs[:ended]) if ended else receipt


def check_tip(rsus: Rsus, answer: bytes) -> None:
    """Raise the height that the client has seen to an RSU's latest."""
    match values_of(answer):
        case (None,):
            return
        case (bytes(encoded),):
            try:
                tip = codec.unpack(Tip, encoded)
            except CodecError:
                raise BadAnswer("its latest block is unreadable") from None
            roster = rsus.epochs.at(tip.header.height)
            if tip.header.height <= rsus.height or (
                statements.is_about(tip.certificate, COMMIT, tip.header)
                and statements.is_certified(roster, roster.roster, tip.certificate)
            ):
                rsus.height = max(rsus.height, tip.header.height)
                return
    raise BadAnswer("the genesis does not bear out its latest block")


def checked_page(
    rsus: Rsus, answer: bytes, cursor: int, known: dict[tuple[bytes, bytes], Proven]
) -> Page:
    """`known` spares checking again what another witness sent."""
    match values_of(answer):
        case (int(height), tuple(pairs), following) if all(
            all_of(bytes, pair) and len(pair) == 2 for pair in pairs
        ):
            known |= {pair: _proven(rsus, *pair) for pair in pairs if pair not in known}
            items = [known[pair] for pair in pairs if known[pair].cursor >= cursor]
            if following is None:
                # A height that it only claims must not make a later call skip anything.
                end = cursor_at(min(height, rsus.height) + 1)
                return Page(items, max(cursor, end), more=False)
            receipt = checked_receipt(rsus, following)
            if (start := cursor_at(receipt.height, receipt.position)) > cursor:
                return Page(items, start, more=True)
    raise BadAnswer("its page is malformed")


def _proven(rsus: Rsus, transaction: bytes, encoded: bytes) -> Proven:
    receipt = checked_receipt(rsus, encoded)
    if receipt.id != hashlib.sha256(transaction).digest() or receipt.reason is not None:
        raise BadAnswer("it sent a transaction that the chain did not accept")
    return Proven(transaction, receipt)
