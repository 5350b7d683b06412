"""Quorums, receipts, the codec, the genesis and settings."""

import itertools
from dataclasses import replace

import msgpack
import pytest

from tests.core.story import Story
from wrbft.core import (
    CodecError,
    Genesis,
    Ledger,
    Member,
    Receipt,
    Settings,
    decode,
    encode,
    limits,
)
from wrbft.core.base.quorum import faulty_seats, quorum
from wrbft.core.messages import Fetch, Forward
from wrbft.crypto import Certificate
from wrbft.errors import InputError


@pytest.mark.parametrize("groups", range(1, 11))
def test_any_two_quorums_share_an_honest_seat_and_the_honest_seats_are_one(groups):
    def least_overlap(size):
        sets = list(map(set, itertools.combinations(range(groups), size)))
        return min(len(sets[0] & other) for other in sets)

    assert least_overlap(quorum(groups)) > faulty_seats(groups)
    assert least_overlap(quorum(groups) - 1) <= faulty_seats(groups)
    assert quorum(groups) <= groups - faulty_seats(groups)


@pytest.fixture(scope="module")
def story():
    """A chain of one full block, whose last transaction was rejected."""
    story = Story([3] * 4, real_bls=True, settings=Settings(batch_transactions=2000))
    story.ids = story.hosts[0].submit([b"%d=" % n for n in range(1999)] + [b"0=again"])
    story.until(lambda: story.answers)
    story.reader = Ledger(story.genesis, story.hosts[0].disk)
    return story


class TestReceipt:
    def test_it_verifies_offline_and_is_under_a_kilobyte_in_a_full_block(self, story):
        for transaction_id, outcome in ((story.ids[0], "accepted"), (story.ids[-1], "rejected")):
            data = bytes(story.reader.receipt(transaction_id))
            receipt = Receipt.from_bytes(data)
            assert (receipt.header.size, receipt.outcome) == (2000, outcome)
            assert receipt.verify(story.genesis)
            assert len(data) < 1000

    def test_no_part_of_it_can_be_changed(self, story):
        receipt = story.reader.receipt(story.ids[-1])
        assert receipt.verify(story.genesis)
        for change in (
            {"id": story.ids[0]},
            {"reason": None},
            {"reason": "another"},
            {"position": 0},
            {"proof": receipt.proof[:-1]},
            {"view": 1},
            {"header": replace(receipt.header, height=2)},
            {"votes": Certificate(b"\xff\x0f", receipt.votes.signature)},
            {"votes": Certificate(b"", b"")},
        ):
            assert not replace(receipt, **change).verify(story.genesis), change
        assert not receipt.verify(replace(story.genesis, name="another chain"))

    def test_an_unknown_transaction_has_none(self, story):
        assert story.reader.receipt(bytes(32)) is None
        assert story.reader.transaction(bytes(32)) is None
        assert story.reader.transaction(story.ids[5]) == b"5="


class TestCodec:
    def test_scenario_19_the_writer_refuses_what_a_reader_would(self):
        with pytest.raises(CodecError, match="over the limit"):
            encode(Forward((bytes(limits.MESSAGE_BYTES),), False))
        with pytest.raises(CodecError, match="over the limit"):
            encode(Forward((b"",) * (limits.ARRAY_ITEMS + 1), False))

    def test_scenario_19_a_reader_raises_and_never_ends_early(self):
        data = encode(Forward((b"a", b"bb"), False))
        for bad in (*(data[:end] for end in range(len(data))), data + b"\x00"):
            with pytest.raises(CodecError):
                decode(bad)
        with pytest.raises(CodecError, match="over the limit"):
            decode(msgpack.packb([1, 32, [[bytes(limits.MESSAGE_BYTES)], False]]))

    @pytest.mark.parametrize("height", [-1, True, 1.0, "1", None, [1], 2**62])
    def test_a_field_of_the_wrong_kind_is_refused(self, height):
        assert decode(msgpack.packb([1, 35, [1]])) == Fetch(1)
        with pytest.raises(CodecError, match="expected a count"):
            decode(msgpack.packb([1, 35, [height]]))

    def test_a_newer_version_is_named(self):
        with pytest.raises(CodecError, match="version 3; this release reads version 2"):
            decode(msgpack.packb([3, 35, [1]]))


def members(*groups):
    return tuple(Member(id=f"n{i}", group=g, public_key=b"%d" % i) for i, g in enumerate(groups))


class TestGenesis:
    def test_a_node_may_move_without_changing_the_chain(self):
        (member,) = members(0)
        moved = replace(member, address="rsu:1", http="http://rsu", lat=1.0, lon=2.0, weight=0.1)
        assert Genesis(members=(moved,)).chain_id == Genesis(members=(member,)).chain_id

    def test_everything_else_changes_it(self):
        genesis = Genesis(members=members(0, 1))
        changes = [
            {},
            {"members": members(1, 0)},
            {"application": "other"},
            {"application_version": 2},
            {"application_settings": {"a": "b"}},
            {"name": "other"},
            {"epoch": 1},
            {"block_transactions": 1},
            {"empty_block_ms": 1},
        ]
        assert len({replace(genesis, **change).chain_id for change in changes}) == len(changes)

    @pytest.mark.parametrize(
        ("nodes", "cause"),
        [
            ((), "from 1 to"),
            (members(0, 2), "without gaps"),
            (members(0) * 2, "the same id"),
            ((*members(0), Member(id="x", group=0, public_key=b"0")), "the same public_key"),
            ((replace(members(0)[0], weight=2.0),), "weight"),
        ],
    )
    def test_a_bad_roster_is_refused_with_its_cause(self, nodes, cause):
        with pytest.raises(InputError, match=cause):
            Genesis(members=nodes)


@pytest.mark.parametrize(
    "bad", [{"view_ms": 0}, {"view_ms": "1"}, {"compact_entries": 1.5}, {"election_ms": 200}]
)
def test_a_bad_setting_is_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Settings(**bad)
