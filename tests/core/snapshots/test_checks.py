"""What a reader believes of an offer and of a piece, and what a source will do for it."""

import random
import struct
from dataclasses import replace
from itertools import count

import pytest

from tests.core.world import World
from wrbft.core import Head, Settings, Writes
from wrbft.core.base.clock import Clock
from wrbft.core.chain.anchor import anchor_of, check_head
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.execution import summed
from wrbft.core.snapshots import leases, pieces
from wrbft.core.snapshots.fetcher import Fetcher, Progress
from wrbft.core.snapshots.pieces import Assembly, FalseState, Tally, cut_piece
from wrbft.core.sync.messages import FetchState, Keep, KeptBlocks, Lacking, StatePiece, WantSnapshot
from wrbft.errors import InputError
from wrbft.sim.claims import Claims
from wrbft.storage import MemoryStorage

HASH = bytes(32)


def assembly_of(items):
    state, size_bytes = summed(iter(items))
    return Assembly(Head(9, HASH, HASH, (), (), 0, state=state, state_bytes=size_bytes), Tally())


def record(key, value):
    return struct.pack(">II", len(key), len(value)) + key + value


@pytest.mark.parametrize("seed", range(20))
def test_any_state_comes_through_in_pieces(seed, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 16)
    monkeypatch.setattr(pieces, "NEWER_KEYS", 2)
    rng = random.Random(seed)
    keys = sorted({bytes(rng.choices(b"\0a\xff", k=rng.randrange(4))) for _ in range(seed)})
    source = [(key, rng.choice([None, b"", bytes(rng.randrange(50))])) for key in keys]
    items = [item for item in source if item[1] is not None]
    assembly, got = assembly_of(items), []
    while not assembly.tally.is_whole:
        asked = assembly.request(0)
        piece = cut_piece((item for item in source if item[0] >= asked.start), asked)
        assert Assembly.is_full(piece)
        got += assembly.add(piece)
    assert got == items


@pytest.mark.parametrize(
    ("data", "passed", "cause"),
    [
        (record(b"a", b"1") + record(b"b", b"3"), None, "does not match the digest"),
        (record(b"a", b"1") + record(b"b", b"2") + b"\0", None, "does not match the digest"),
        (record(b"b", b"2") + record(b"a", b"1"), None, "out of order"),
        (record(b"", b"") * 65_536 + record(b"a", b"1") + record(b"b", b"2"), None, "out of order"),
        (record(b"a", b"12345")[:9], None, "larger than the seats certified"),
        (struct.pack(">II", 0, 2**30), None, "over 16 MiB"),
        (record(b"b", b"2"), b"a", "passes over keys out of order"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_a_false_piece_is_refused(data, passed, cause):
    with pytest.raises(FalseState, match=cause):
        assembly_of([(b"a", b"1"), (b"b", b"2")]).add(StatePiece(0, data, passed, not passed))


def test_keys_that_arrive_in_front_of_a_half_sent_record_are_passed_over(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 16)
    monkeypatch.setattr(pieces, "NEWER_KEYS", 2)
    source = [(b"z", bytes(40))]
    assembly = assembly_of(source)
    while not assembly.tally.is_whole:
        asked = assembly.request(0)
        assembly.add(cut_piece((item for item in source if item[0] >= asked.start), asked))
        source = [(b"a", None), (b"b", None), (b"c", None), source[-1]]


def test_an_offset_past_its_record_costs_the_source_one_row():
    items = iter([(b"a", b"1"), (b"b", b"2")])
    assert cut_piece(items, FetchState(0, 1, b"", 10)) == StatePiece(0, b"", None, True)
    assert next(items)


@pytest.fixture(scope="module")
def world():
    world = World([1], Claims, keep_blocks=2)
    [unit] = world.units
    unit.commit(b"a")
    world.change(unit, block_transactions=99)
    for transaction in b"b", b"c":
        unit.commit(transaction)
    return world


def test_every_field_of_a_head_is_vouched_for(world):
    ledger = world.units[0].ledger
    head, anchor = ledger.head, anchor_of(ledger.block(4))
    assert check_head(world.genesis, None, (), head, anchor) == (head, world.roster)
    padded = replace(head, proofs=(b"\xdd\0\0\0\3" + head.proofs[0][1:],))
    assert check_head(world.genesis, None, (), padded, anchor)[0] == head
    others = {
        "height": 5,
        "hash": HASH,
        "randomness": HASH,
        "tips": (),
        "barred": (0,),
        "transactions": 0,
        "annexed": False,
        "time_ms": 0,
        "oldest": 4,
        "state": bytes(range(256)) * 8,
        "state_bytes": 10**6,
        "proofs": (head.proofs[0][:-1] + bytes([head.proofs[0][-1] ^ 1]),),
    }
    assert others.keys() == set(Head.__dataclass_fields__)
    for name, value in others.items():
        with pytest.raises(InputError):
            check_head(world.genesis, None, (), replace(head, **{name: value}), anchor)


def test_an_anchor_must_be_certified_annex_and_all(world):
    ledger = world.units[0].ledger
    head, anchor, earlier = ledger.head, anchor_of(ledger.block(4)), ledger.block(3).certificate
    forged = replace(head, transactions=0)
    for claimed, false in [
        (forged, replace(anchor, annex=replace(anchor.annex, resume=forged.resume_digest))),
        (head, replace(anchor, certificate=earlier)),
        (head, replace(anchor, certificate=replace(anchor.certificate, votes=earlier.votes))),
    ]:
        with pytest.raises(InputError):
            check_head(world.genesis, None, (), claimed, false)


def test_blocks_that_a_later_target_has_left_behind_are_not_saved():
    world = World([1], Claims, keep_blocks=2)
    [unit], heads, asked, storage = world.units, [], [], MemoryStorage()
    unit.storage.archive = True
    for transaction in b"a", b"b", b"c", b"d":
        unit.commit(transaction)
        heads.append(unit.ledger.head)
    finals, genesis = [unit.storage.block(height) for height in (2, 3, 4)], world.genesis
    chain = Chain(genesis, genesis.roster, Claims(genesis), storage, Head.of(genesis))
    parts = chain, storage, Settings(), Clock(0), lambda _, sent: asked.append(sent), count(1)
    fetcher = Fetcher(*parts, heads[2], Progress(finals[1].certificate, Tally()), is_resumed=False)
    fetcher.use([0])
    fetcher.tick()
    fetcher.receive(0, KeptBlocks(asked[-1].number, tuple(finals), 4))
    fetcher.retarget(heads[3], finals[2].certificate)
    storage.save(Writes(transfer=fetcher.take_unsaved()))
    assert (storage.fetched().last_block, storage.fetched_block(2)) == (4, None)


def test_a_lease_ends_by_itself_and_strangers_cannot_hold_many():
    world = World([1], Claims, keep_blocks=1)
    [unit] = world.units
    unit.storage.archive = False
    unit.commit(b"a"), unit.commit(b"b")
    assert unit.core.answer(WantSnapshot(7, 1, 0)) is None
    assert unit.core.answer(WantSnapshot(7, 0, 0)).head.height == 2
    unit.commit(b"c")
    assert unit.storage.block(2) and unit.ledger.block(2) is None
    assert unit.core.answer(FetchState(1, 2, b"", 0)).is_last
    assert unit.core.answer(FetchState(1, 1, b"", 0)) == Lacking(1)
    for reader in range(100, 200):
        unit.core.answer(Keep(reader, 3, 3))
    unit.commit(b"d")
    assert unit.storage.oldest_height == 3
    world.wait(leases.LEASE_MS)
    unit.commit(b"e")
    assert unit.storage.oldest_height == 5
    assert unit.core.answer(FetchState(1, 3, b"", 0)) == Lacking(1)
