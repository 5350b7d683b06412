"""What an RSU answers from its ledger. Every transaction in an answer comes with its receipt.

A list is read in pages, from a cursor. A page is (height, [(transaction, receipt)], next): `next`
is the receipt at which the following page starts, or nil at the end of the chain. Being a
receipt, it cannot lead a client on past the blocks that exist.

Receipts come without the proofs of their epochs, which a client asks for once.
"""

import hashlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Final

from wrbft.core import Ledger, Receipt, Rejected, StateView
from wrbft.sharing.chain.facts import PAGE_BYTES, PAGE_ITEMS
from wrbft.sharing.chain.layout import (
    ACT,
    CONSENT,
    LATEST_MODEL,
    NOBODY,
    NUMBER_BYTES,
    RECORDS,
    TRAIL,
    Consent,
    Policy,
    number,
    number_in,
)
from wrbft.sharing.chain.rules import require_registered
from wrbft.sharing.formats.acts import parties
from wrbft.sharing.formats.scope import Scope
from wrbft.sharing.formats.sealed import LABEL, Label
from wrbft.sharing.formats.wire import BODY, SIGNER, Action, are_keys, check_signature, pack, unpack

FETCHED_GRANTS: Final = 250
_PAGE_BLOCKS: Final = 16
_PAGE_INDEX_KEYS: Final = 10_000

_POSITION_BITS: Final = 16


def cursor_at(height: int, position: int = 0) -> int:
    """A place in the chain as one number, which grows along it."""
    return height << _POSITION_BITS | position


def is_record_in(transaction: bytes, wanted: Callable[[Label], bool]) -> bool:
    return transaction[1] == Action.RECORD and wanted(Label.from_bytes(transaction[LABEL]))


def search(request: bytes, ledger: Ledger, now_ms: int) -> bytes:
    """Records by scope and, if given, owner. They are ciphertext: the label is what one learns."""
    match unpack(request):
        case (int(cursor), raw, bytes() | None as owner):
            scope = Scope.from_wire(raw)
            return _records(
                ledger,
                cursor,
                now_ms,
                lambda label: owner in (None, label[0]) and scope.covers(*label[1:]),
            )
    raise Rejected("not a search")


def fetch(request: bytes, ledger: Ledger, domain: bytes, now_ms: int) -> bytes:
    """The records under some grants, for their holder, while each grant is in force."""
    check_signature(domain, request)
    match (request[1], *unpack(request[BODY])):
        case (Action.FETCH, int(cursor), tuple(ids)) if are_keys(ids) and (
            len(ids) <= FETCHED_GRANTS
        ):
            require_registered(ledger.state, request[SIGNER], "the requester")
            scopes: dict[bytes, list[Scope]] = {}
            for request_id in ids:
                consent = Consent.read(ledger.state, request_id)
                if consent.requester != request[SIGNER]:
                    raise Rejected("the request is another party's")
                if consent.status != "granted":
                    raise Rejected(f"no grant is in force: the request is {consent.status}")
                if now_ms >= 1000 * consent.expires_s:
                    raise Rejected("no grant is in force: it has expired")
                scopes.setdefault(consent.owner, []).append(consent.scope)
            return _records(
                ledger,
                cursor,
                now_ms,
                lambda label: any(scope.covers(*label[1:]) for scope in scopes.get(label[0], ())),
            )
    raise Rejected(f"not a fetch under up to {FETCHED_GRANTS} grants")


def trail(request: bytes, ledger: Ledger) -> bytes:
    """The registrations, requests and answers that concern one party."""
    match unpack(request):
        case (int(cursor), party) if are_keys((party,)):
            prefix = TRAIL + party
            index = ledger.state.scan(prefix, prefix + _height_key(ledger, cursor))
            heights = ((number_in(key, len(prefix)), True) for key, _ in index)
            return _page(ledger, cursor, heights, partial(_concerns, ledger.state, party))
    raise Rejected("not a query for an audit trail")


def _concerns(state: StateView, party: bytes, transaction: bytes) -> bool:
    # Looking for the bytes first spares decoding everybody else's transactions.
    if party not in transaction or party not in parties(transaction):
        return False
    # A forgotten request may share its block with what is not, and would seem to be pending.
    act_id = hashlib.sha256(transaction).digest()
    return transaction[1] != Action.REQUEST or any(state.get(k + act_id) for k in (CONSENT, ACT))


def model(request: bytes, ledger: Ledger) -> bytes:
    """The models of the last block that has any."""
    match unpack(request):
        case (int(cursor),):
            latest = ledger.state.get(LATEST_MODEL) or b""
            heights = [(number_in(latest), True)] if latest >= _height_key(ledger, cursor) else []
            return _page(ledger, cursor, iter(heights), lambda each: each[1] == Action.MODEL)
    raise Rejected("not a query for the model")


def receipts(request: bytes, ledger: Ledger) -> bytes:
    """The receipt of each id, or nil."""
    ids = unpack(request)
    if not are_keys(ids) or len(ids) > PAGE_ITEMS:
        raise Rejected(f"not a query for up to {PAGE_ITEMS} receipts")
    return pack(*(receipt and _short(receipt) for receipt in map(ledger.receipt, ids)))


def _records(ledger: Ledger, cursor: int, now_ms: int, wanted: Callable[[Label], bool]) -> bytes:
    """An idle chain forgets nothing, so what has expired is left out here as well."""
    start, policy = len(RECORDS) + NUMBER_BYTES, Policy.read(ledger.state, NOBODY)
    heights = (
        (
            number_in(key, len(RECORDS)),
            wanted(Label.from_bytes(key[start:])) and not policy.has_expired(stored, now_ms),
        )
        for key, stored in ledger.state.scan(RECORDS, RECORDS + _height_key(ledger, cursor))
    )
    return _page(ledger, cursor, heights, lambda each: is_record_in(each, wanted))


def _page(
    ledger: Ledger,
    cursor: int,
    index: Iterator[tuple[int, bool]],
    wanted: Callable[[bytes], bool],
) -> bytes:
    """`index` has a height for each key read, and whether the key says to open that block."""
    items: list[tuple[bytes, bytes]] = []
    size_bytes = keys = blocks = 0
    for height, entries in itertools.groupby(index, key=lambda entry: entry[0]):
        if blocks >= _PAGE_BLOCKS or keys >= _PAGE_INDEX_KEYS:
            _, first = next(_accepted(ledger, height, cursor, lambda each: True))
            return pack(ledger.head.height, items, _short(first))
        hits = [hit for _, hit in entries]
        keys += len(hits)
        if any(hits):
            blocks += 1
            for transaction, receipt in _accepted(ledger, height, cursor, wanted):
                if len(items) >= PAGE_ITEMS or size_bytes >= PAGE_BYTES:
                    return pack(ledger.head.height, items, _short(receipt))
                items.append((transaction, _short(receipt)))
                size_bytes += len(transaction)
    return pack(ledger.head.height, items, None)


def _accepted(
    ledger: Ledger, height: int, cursor: int, wanted: Callable[[bytes], bool]
) -> Iterator[tuple[bytes, Receipt]]:
    final = ledger.block(height)
    if final is None:
        raise Rejected(f"this RSU does not hold block {height}")
    body = final.block.body
    void = {*body.duplicates, *(each.position for each in body.rejections)}
    for position, transaction in enumerate(body.transactions()):
        if cursor_at(height, position) >= cursor and position not in void and wanted(transaction):
            receipt = ledger.receipt(hashlib.sha256(transaction).digest())
            if receipt is None:
                raise Rejected(f"this RSU has no index of block {height}")
            yield transaction, receipt


def _short(receipt: Receipt) -> bytes:
    return bytes(replace(receipt, proofs=()) if receipt.proofs else receipt)


def _height_key(ledger: Ledger, cursor: int) -> bytes:
    """An index may still name blocks that are gone."""
    return number(max(cursor >> _POSITION_BITS, ledger.state.oldest_height, 0))
