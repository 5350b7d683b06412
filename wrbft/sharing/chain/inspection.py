"""A vehicle lets one RSU open and check its records before it uploads them.

The keys go in a query, sealed to that RSU, and each opens one part of one record. Nothing of this
reaches the ledger, and the transaction is the same whichever RSU ends up taking it.
"""

from collections.abc import Sequence
from typing import Final

from nacl.exceptions import CryptoError
from nacl.public import PrivateKey, PublicKey, SealedBox

from wrbft.core import Rejected, StateView
from wrbft.sharing.chain.rules import require_registered
from wrbft.sharing.formats.contents import check_content, join
from wrbft.sharing.formats.keytree import TREE_KEY_BYTES, KeyTree
from wrbft.sharing.formats.sealed import SealedRecord, check_record
from wrbft.sharing.formats.wire import SIGNER, Action, all_of, check_signature, pack, unpack

INSPECTED_RECORDS: Final = 200


def authorise(transactions: Sequence[bytes], tree: KeyTree, box_key: bytes) -> bytes:
    """The query that lets the RSU with this key read these records."""
    keys = [list(SealedRecord(each).part_keys(tree).values()) for each in transactions]
    return pack(transactions, SealedBox(PublicKey(box_key)).encrypt(pack(*keys)))


def inspect(request: bytes, state: StateView, domain: bytes, box_secret: bytes | None) -> bytes:
    """Answer with what is wrong with each record: an empty string if nothing is."""
    if box_secret is None:
        raise Rejected("this RSU has no key to open records with")
    match unpack(request):
        case (tuple(records), bytes(sealed)) if all_of(bytes, records):
            try:
                keys = unpack(SealedBox(PrivateKey(box_secret)).decrypt(sealed))
            except CryptoError:
                raise Rejected("the authorisation is not for this RSU") from None
            if len(records) == len(keys) <= INSPECTED_RECORDS:
                pairs = zip(records, keys, strict=True)
                return pack(*(_fault(record, own, state, domain) for record, own in pairs))
    raise Rejected(f"not an inspection of up to {INSPECTED_RECORDS} records")


def _fault(transaction: bytes, keys: tuple[bytes, ...], state: StateView, domain: bytes) -> str:
    check_signature(domain, transaction)
    if transaction[1] != Action.RECORD:
        raise Rejected("only a record can be inspected")
    check_record(transaction)
    require_registered(state, transaction[SIGNER])
    sealed = SealedRecord(transaction)
    label = sealed.label
    if not all_of(bytes, keys) or list(map(len, keys)) != [TREE_KEY_BYTES] * len(label.kinds):
        raise Rejected("the authorisation must hold a key for each part of a record")
    try:
        check_content(join(sealed.open(dict(zip(label.kinds, keys, strict=True)))), label)
    except Rejected as error:
        return str(error)
    return ""
