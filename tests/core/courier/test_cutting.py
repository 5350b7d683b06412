from random import Random

import pytest

from wrbft.core import Entry, codec, encode, limits
from wrbft.core.base.clock import Clock
from wrbft.core.chain.blocks import Batch, SignedBatch
from wrbft.core.courier import cutting
from wrbft.core.courier.messages import Cut, Label
from wrbft.core.courier.shelf import Shelf
from wrbft.core.group.messages import Append
from wrbft.core.seat.journal import ENTRY_FORMAT
from wrbft.core.seat.messages import Offer
from wrbft.core.seat.rules import CutBatch


def batch(size_bytes, seed=0):
    return Batch(0, 1, bytes(32), codec.pack([Random(seed).randbytes(size_bytes)]))


def parcels_of(payload, count=1):
    stripes = map(bytes, cutting.stripes(memoryview(payload), count))
    return {cutting.digest_of(each): each for each in stripes}


def shelved(parcels):
    shelf = Shelf(Clock(0))
    for digest, data in parcels.items():
        shelf.put(digest, data, 0)
    return shelf


def test_a_parcel_is_told_from_those_that_only_start_alike():
    one, other, absent = (bytes(2000) + end for end in (b"1", b"2", b"3"))
    for held in [one], [one, other]:
        shelf = shelved({cutting.digest_of(each): each for each in held})
        assert shelf.find(memoryview(one)) == cutting.digest_of(one)
        assert shelf.find(memoryview(absent)) is None


@pytest.mark.parametrize("count", cutting.STRIPE_COUNTS)
@pytest.mark.parametrize("size_bytes", [9_001, 70_000])
def test_a_payload_is_found_in_an_offer_and_inside_log_entries(count, size_bytes):
    held, other = batch(size_bytes), batch(2000, seed=1)
    parcels = parcels_of(held.payload, count)
    entries = tuple(Entry(1, ENTRY_FORMAT.encode(CutBatch(b))) for b in (held, other, held))
    for message, left_bytes in (
        (Offer(SignedBatch(held, 0, bytes(48))), 150),
        (Append(1, 0, 0, entries, 0), 2300),
    ):
        data = encode(message)
        label = Label(0, *cutting.cut(data, shelved(parcels).find), 0)
        assert len(label.rest) < left_bytes
        assert cutting.is_sound(label)
        assert cutting.splice(label, parcels) == data


def test_a_payload_stays_in_unless_all_its_stripes_are_held():
    held = batch(9000)
    parcels = parcels_of(held.payload, 4)
    parcels.popitem()
    data = encode(Offer(SignedBatch(held, 0, bytes(48))))
    assert cutting.cut(data, shelved(parcels).find) == (data, ())


def test_any_bytes_come_back_as_they_were():
    random, payload = Random(0), bytes(1500)
    parcels, mark = parcels_of(payload), b"\xc4\x20" + bytes(32)
    parts = [mark, b"\xc5\x05\xdc", b"\xc6\xff\xff\xff\xff", b"\xc5\x00\x10", payload, b"\xc4"]
    cut = 0
    for _ in range(2000):
        data = b"".join(random.choices(parts, k=random.randrange(12)))
        rest, cuts = cutting.cut(data, shelved(parcels).find)
        cut += len(cuts)
        assert cutting.splice(Label(0, rest, cuts, 0), parcels) == data
    assert cut > 20


@pytest.mark.parametrize(
    "cuts",
    [
        [],
        [(5, 2000, 1)],
        [(2, 2000, 1), (1, 2000, 2)],
        [(0, 10, 1)],
        [(0, 2000, 1), (0, 3000, 1)],
        [(0, limits.MESSAGE_BYTES, 1)],
        [(0, 2000, 1)] * (limits.LABEL_CUTS + 1),
    ],
)
def test_a_label_that_no_courier_would_write_is_unsound(cuts):
    cuts = tuple(Cut(offset, size, bytes([name]) * 32) for offset, size, name in cuts)
    assert not cutting.is_sound(Label(0, b"rest", cuts, 0))
