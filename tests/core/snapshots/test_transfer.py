"""A node that the window has passed goes on from a snapshot."""

import itertools
import struct
from collections import Counter
from dataclasses import replace

import pytest

from tests.core.world import World
from wrbft.core import Application, PoolFull, Writes, limits
from wrbft.core.courier.waiting import Waiting
from wrbft.core.snapshots import leases, pieces, server
from wrbft.core.storage import positions_in
from wrbft.core.sync.messages import (
    Decided,
    FetchKept,
    FetchState,
    KeptBlocks,
    Lacking,
    SnapshotOffer,
    StatePiece,
)
from wrbft.errors import InputError
from wrbft.storage import MemoryStorage, SqliteStorage

WINDOW = 3


class Table(Application):
    """`keys=value` sets each byte of `keys` to the value, or deletes it."""

    name = "table"

    def apply(self, transaction, state):
        keys, _, value = transaction.rpartition(b"=")
        for key in keys:
            state.put(bytes([key]), value * 10) if value else state.delete(bytes([key]))


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 200)
    monkeypatch.setattr(pieces, "NEWER_KEYS", 3)
    monkeypatch.setattr(server, "PIECE_BYTES", 200)


class Town(World):
    """Its last unit is down, and has missed more than a window."""

    def __init__(self, sizes=(3,), storage=None):
        super().__init__(sizes, Table, keep_blocks=WINDOW)
        self.counter, self.alter = itertools.count(), lambda sender, message: message
        for unit in self.units if storage else ():
            made, saved = storage(unit), unit.storage.load()
            unit.crash()
            made.save(Writes(saved.ballot, None, 1, saved.entries))
            unit.storage = made
            unit.start()
        self.first, self.late = self.units[0], self.units[-1]
        self.first.commit(b"z=seen by all")
        self.converge()
        self.late.crash()
        self.first.commit(bytes(range(0, 200, 4)) + b"=filled")
        self.write(WINDOW + 1)

    def unit(self):
        unit = super().unit()
        unit.storage = MemoryStorage()
        return unit

    def write(self, blocks=1):
        """Each block replaces, adds and deletes keys all over the state."""
        for number in itertools.islice(self.counter, blocks):
            keys = bytes(self.random.sample(range(256), 24))
            self.first.submit(keys[:4] + b"=")
            self.first.commit(keys[4:] + b"=%d" % number)

    def carry(self, sender, node, message):
        if message := getattr(self, "alter", lambda _, same: same)(sender, message):
            super().carry(sender, node, message)

    def of_kind(self, kind):
        return [(sender, message) for sender, _, message in self.sent if type(message) is kind]

    def until_pieces(self, count):
        self.until(lambda: len(self.of_kind(StatePiece)) >= count)
        self.wait(5)

    def check(self, unit=None):
        """It holds what the others do, and gives the same verdicts."""
        unit, first = unit or self.late, self.first
        self.converge([unit, first])
        assert list(unit.storage.items(b"")) == list(first.storage.items(b""))
        assert unit.ledger.oldest_height == unit.status.oldest_height == first.ledger.oldest_height
        for height in range(unit.ledger.oldest_height, unit.status.height + 1):
            for id_ in positions_in(first.ledger.block(height)):
                assert unit.ledger.receipt(id_).verify(self.genesis)
        assert unit.status.trouble is None


@pytest.fixture(params=["memory", "sqlite"])
def town(request, tmp_path):
    def in_sqlite(unit):
        store = SqliteStorage(tmp_path / unit.name, synced=False)
        request.addfinalizer(store.close)
        return store

    return Town(storage=in_sqlite if request.param == "sqlite" else None)


def test_it_comes_from_several_peers_that_write_on_for_longer_than_the_window(town):
    town.late.start()
    old = list(town.late.storage.items(b""))
    town.until_pieces(1)
    assert "fetching the snapshot of height" in town.late.status.trouble
    with pytest.raises(PoolFull, match="fetching a snapshot"):
        town.late.submit(b"a=1")
    town.drops = lambda sender, _, message: type(message) is FetchState
    town.write(3 * WINDOW)
    assert (town.late.status.height, list(town.late.storage.items(b""))) == (1, old)
    town.drops = lambda *_: False
    town.check()
    assert len({sender for sender, _ in town.of_kind(StatePiece)}) == 2
    assert any(piece.passed for _, piece in town.of_kind(StatePiece))
    assert len({request.height for _, request in town.of_kind(FetchState)}) == 1
    town.wait(1000)
    town.write()
    assert town.first.storage.oldest_height == town.first.status.height - WINDOW + 1


def test_scenario_63_a_reader_that_is_killed_again_and_again_goes_on_where_it_was(town):
    town.late.start()
    for count in (3, 6, 9):
        town.until_pieces(count)
        town.late.crash()
        town.write()
        if isinstance(store := town.late.storage, SqliteStorage):
            store.close()
            store.__init__(store.path, synced=False)
        assert town.late.start().status.height == 1
    town.check()
    assert [request.start for _, request in town.of_kind(FetchState)].count(b"") == 1


@pytest.mark.parametrize("stored", [False, True])
def test_scenario_63_a_reader_killed_as_it_installs_has_one_state_or_the_other(stored):
    town = Town()

    def cut(unit, output):
        if output.writes.installed and stored:
            unit.storage.save(output.writes)
        return bool(output.writes.installed)

    town.cuts_power = cut
    town.late.start()
    town.until_pieces(2)
    town.write()
    town.until(lambda: not town.late.core)
    town.cuts_power = lambda *_: False
    assert (town.late.start().status.height > 1) == stored
    town.check()


def test_scenario_63_a_source_that_dies_is_replaced():
    town = Town([1] * 4)
    town.late.start()
    town.until_pieces(2)
    town.units[1].crash()
    town.check()
    assert town.late.commit(b"q=its vote is needed")


def test_scenario_63_sources_that_prune_on_cost_a_later_snapshot(town, monkeypatch):
    monkeypatch.setattr(leases, "HELD_BYTES", 5000)
    town.late.start()
    town.until_pieces(2)
    town.late.crash()
    town.write(4 * WINDOW)
    assert town.first.storage.oldest_height > town.first.status.height - 3 * WINDOW
    town.late.start()
    town.check()
    assert len({request.height for _, request in town.of_kind(FetchState)}) == 2


def other_votes(final):
    votes = replace(final.certificate.votes, signature=final.block.header.signature)
    return replace(final, certificate=replace(final.certificate, votes=votes))


def other_body(final):
    return replace(final, block=replace(final.block, body=replace(final.block.body, batches=())))


LIES = {
    "a value": (StatePiece, lambda m: replace(m, data=m.data.replace(b"filled", b"fooled"))),
    "the end": (StatePiece, lambda m: replace(m, data=b"", is_last=True)),
    "a drip": (StatePiece, lambda m: replace(m, data=m.data[:1], passed=None, is_last=False)),
    "a gap": (StatePiece, lambda m: replace(m, data=b"", passed=b"\xf0", is_last=False)),
    "a certificate": (KeptBlocks, lambda m: replace(m, blocks=tuple(map(other_votes, m.blocks)))),
    "a body": (KeptBlocks, lambda m: replace(m, blocks=tuple(map(other_body, m.blocks)))),
    "the order": (KeptBlocks, lambda m: replace(m, blocks=m.blocks[::-1] * 2)),
    "the head": (SnapshotOffer, lambda m: replace(m, head=replace(m.head, height=99))),
}


@pytest.mark.parametrize("lie", LIES)
def test_scenario_63_a_source_that_lies_is_left_for_another(lie):
    town, (kind, change), told = Town(), LIES[lie], []

    def alter(sender, message):
        if sender is town.first and type(message) is kind:
            told.append(message)
            return change(message)
        return message

    town.alter = alter
    town.late.start()
    town.check()
    assert told


def test_a_source_that_begins_a_record_too_long_for_the_others_to_finish_is_found_out():
    town = Town()

    def alter(sender, message):
        if sender is not town.first or type(message) is not StatePiece:
            return message
        _, asked = town.of_kind(FetchState)[-1]
        false = struct.pack(">II", 1, 600).ljust(pieces.PIECE_BYTES, b"\xff")
        return (
            Lacking(asked.number) if asked.offset else StatePiece(asked.number, false, None, False)
        )

    town.alter = alter
    town.drops = lambda sender, _, message: type(message) is StatePiece and sender is not town.first
    town.late.start()
    town.until(lambda: any(asked.offset for _, asked in town.of_kind(FetchState)))
    town.drops = lambda *_: False
    town.check()


def test_an_honest_source_that_falters_does_not_lose_its_turn_to_a_liar_for_ever():
    town, given = Town(), Counter()

    def alter(sender, message):
        if type(message) is not StatePiece:
            return message
        given[sender] += 1
        if given[sender] % 4 == 0:
            return Lacking(message.number)
        return LIES["a value"][1](message) if sender is town.first else message

    town.alter = alter
    town.late.start()
    town.check()


def slow_down(town, unit, delay_ms, kinds):
    """Its replies of these kinds take so long."""
    carry = town.carry

    def later(sender, node, message):
        if sender is unit and type(message) in kinds:
            town.after(delay_ms, carry, sender, node, message)
        else:
            carry(sender, node, message)

    town.carry = later


def test_a_source_that_refuses_cannot_restart_what_a_slow_one_is_sending(monkeypatch):
    town = Town()
    monkeypatch.setattr(Waiting, "is_coming", lambda *_: True)
    slow_down(town, town.units[1], 5000, [StatePiece])
    town.alter = lambda sender, message: (
        Lacking(message.number) if sender is town.first and type(message) is StatePiece else message
    )
    town.late.start()
    for _ in range(12):
        town.wait(1500)
        town.write()
    assert len({request.height for _, request in town.of_kind(FetchState)}) == 1
    assert len({request.start for _, request in town.of_kind(FetchState)}) > 3


def test_one_lost_piece_beside_a_source_that_refuses_costs_no_later_snapshot():
    town = Town()
    town.alter = lambda sender, message: (
        Lacking(message.number) if sender is town.first and type(message) is StatePiece else message
    )
    town.late.start()
    town.until_pieces(3)
    pieces_since = itertools.count()
    town.drops = lambda *sent: type(sent[2]) is StatePiece and not next(pieces_since)
    town.write()
    town.check()
    assert len({request.height for _, request in town.of_kind(FetchState)}) == 1


def test_a_source_that_says_at_once_that_nothing_is_new_cannot_starve_the_blocks():
    town = Town()
    town.drops = lambda _, __, message: type(message) is FetchState
    town.late.start()
    town.until(lambda: town.late.storage.fetched().last_block == town.first.status.height)
    slow_down(town, town.units[1], 400, [KeptBlocks])
    town.alter = lambda sender, message: (
        replace(message, blocks=())
        if sender is town.first and type(message) is KeptBlocks
        else message
    )
    town.wait(1500)
    town.write(2)
    town.until(lambda: town.late.storage.fetched().last_block == town.first.status.height, 2500)


def test_one_source_cannot_end_the_replay_by_hiding_its_height(monkeypatch):
    """The others would then drop the blocks that they hold, and it would all begin again."""
    town = Town()
    town.drops = lambda *sent: type(sent[2]) is FetchState
    town.late.start()
    town.until(lambda: town.late.storage.fetched().last_block == town.first.status.height)
    town.drops = lambda *sent: type(sent[2]) in (FetchState, FetchKept)
    town.write(4 * WINDOW)
    monkeypatch.setattr(limits, "FETCH_BLOCKS", 1)
    town.drops = lambda *sent: type(sent[2]) is FetchKept and town.late.status.trouble
    town.alter = lambda sender, message: (
        replace(message, height=0)
        if sender is town.first and type(message) is KeptBlocks
        else message
    )
    town.check()
    assert len({request.height for _, request in town.of_kind(FetchState)}) == 1


def test_an_offer_whose_certificate_nobody_else_has_does_not_strand_the_reader():
    """The reader stands still, yet the others need its vote to certify that height again."""
    town = Town([1] * 4)

    def hoard(sender, message):
        if type(message) is Decided and sender is not town.late:
            hoarder.append(sender)
        return None if hoarder and sender is hoarder[0] else message

    hoarder, town.alter = [], hoard
    town.first.submit(b"h=hoarded")
    town.until(lambda: hoarder)
    town.alter = lambda sender, message: (
        None if sender is hoarder[0] and not isinstance(message, SnapshotOffer) else message
    )
    town.late.start()
    town.until(lambda: town.late.status.trouble)
    assert town.late.storage.fetched().target.height == hoarder[0].status.height
    hoarder[0].crash()
    town.converge()
    assert town.late.commit(b"a=goes on")


def test_a_wiped_member_is_refilled_and_votes_again():
    town = Town()
    town.late.wipe()
    town.late.start()
    town.until(lambda: not town.late.status.recovering)
    town.check()
    town.units[1].crash()
    assert town.late.commit(b"a=needed")


def test_an_observer_takes_one_across_epochs_and_then_its_place():
    town = Town()
    town.change(town.first, remove=[2])
    town.write(WINDOW)
    newcomer = town.unit().start(town.first)
    town.until(lambda: newcomer.status.trouble)
    newcomer.crash()
    town.change(town.first, add=[newcomer.member(0)])
    town.write(WINDOW + 1)
    newcomer.start(town.first)
    town.check(newcomer)
    town.units[1].crash()
    assert newcomer.commit(b"a=needed") and newcomer.status.epoch == 2


def test_an_archive_keeps_everything_and_takes_no_snapshot():
    town = Town(storage=lambda unit: MemoryStorage(archive=unit.name != "n1"))
    town.first.crash()
    town.late.start()
    town.until(lambda: town.late.status.trouble)
    assert "have pruned height 2: let it follow an archive" in town.late.status.trouble
    town.first.start()
    town.converge()
    assert all(map(town.late.ledger.block, range(1, town.late.status.height + 1)))
    assert not town.of_kind(StatePiece) and town.late.status.trouble is None


def test_a_newcomer_does_not_replay_the_chain_even_from_an_archive(monkeypatch):
    monkeypatch.setattr(limits, "FETCH_BLOCKS", 1)
    town = Town(storage=lambda unit: MemoryStorage(archive=True))
    town.write(2 * WINDOW)
    observer = town.unit().start(town.first)
    town.converge([observer, town.first])
    assert any("goes on from the snapshot" in notice.text for notice in observer.notices)


def test_scenario_64_at_the_windows_edge_an_archive_and_a_pruned_node_give_one_verdict():
    town = Town(storage=lambda unit: MemoryStorage(archive=unit.name == "n0"))
    archive, pruned = town.units[:2]
    once = archive.commit(b"e=edge")
    for number in range(WINDOW - 1):
        archive.commit(b"f=%d" % number)
    town.converge()
    assert archive.commit(b"e=edge") == pruned.commit(b"e=edge") == once
    archive.commit(b"f=out")
    town.converge()
    assert archive.ledger.receipt(once.id) and not pruned.ledger.receipt(once.id)
    assert pruned.ledger.block(once.height) is None
    assert pruned.ledger.oldest_height == once.height + 1
    again = archive.commit(b"e=edge")
    town.converge()
    assert again.height > once.height and pruned.commit(b"e=edge") == again
    assert archive.ledger.receipt(once.id).height == again.height


def test_a_storage_written_for_the_release_says_that_it_cannot_prune():
    class Released(MemoryStorage):
        def save(self, writes):
            super().save(writes)

    world = World([1], Table)
    [unit] = world.units
    unit.storage.__class__ = Released
    unit.start().commit(b"a=1")
    with pytest.raises(InputError, match=r"epoch 1 .* keep_blocks, and this node's storage cannot"):
        world.change(unit, keep_blocks=5), world.wait(1000)
    with pytest.raises(InputError, match="keep_blocks"):
        unit.start()
