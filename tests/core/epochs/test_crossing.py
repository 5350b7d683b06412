"""Changing the roster of a running chain."""

from dataclasses import replace

import pytest

from tests.core.world import World
from wrbft.core import Change, Epochs, PoolFull, Receipt, limits
from wrbft.core.chain.blocks import Vote
from wrbft.core.group.messages import GroupMessage
from wrbft.core.seat.messages import SeatMessage, Ticket
from wrbft.errors import InputError
from wrbft.sim.claims import Claims


def replace_group(world, group, at):
    old = world.roster.groups[group]
    newcomers = [world.unit().start(at) for _ in old]
    world.converge([at, *newcomers])
    world.change(at, add=[unit.member(group) for unit in newcomers], remove=old)
    world.until(lambda: all(unit.status.role != "observer" for unit in newcomers))
    return newcomers


def test_every_node_is_replaced_and_the_genesis_verifies_receipts_of_every_epoch():
    world = World([2, 1, 1, 1])
    founders, at = world.units[:], world.units[4]
    ids = [at.commit(b"first").id]
    for group in range(4):
        waiting = at.submit(b"under way %d" % group)
        newcomers = replace_group(world, group, at)
        for node in world.genesis.groups[group]:
            founders[node].crash()
        at = newcomers[0]
        ids += [*waiting, at.commit(b"in epoch %d" % group, 2000).id]
    for id_ in ids:
        receipt = Receipt.from_bytes(bytes(at.ledger.receipt(id_)))
        assert receipt.verify(world.genesis) and receipt.verify(world.roster)
    assert len(receipt.proofs) == at.status.epoch == 4
    short = replace(receipt, proofs=())
    assert short.verify(world.roster) and not short.verify(world.genesis)
    assert not replace(receipt, proofs=receipt.proofs[1:]).verify(world.genesis)
    assert bytes(at.ledger.receipt(ids[0]))[1] == 1


def test_nodes_are_regrouped_and_pools_send_again_what_was_not_final():
    world = World([1] * 4)
    world.drops = lambda sender, _, message: sender is world.units[3]
    [waiting] = world.units[3].submit(b"waits")
    world.change(world.units[0], move={2: 0, 3: 1}, groups=2)
    world.drops = lambda *_: False
    world.until(lambda: waiting in world.units[3].settled)
    assert world.roster.groups == ((0, 2), (1, 3))
    assert world.units[3].ledger.receipt(waiting).verify(world.genesis)


@pytest.mark.parametrize("stored", [False, True])
def test_scenario_55_a_node_killed_at_the_crossing_starts_in_one_epoch_or_the_other(stored):
    world = World([3])
    victim = next(unit for unit in world.units if unit.status.role == "follower")

    def cut(unit, output):
        is_crossing = unit is victim and any(each.head.proofs for each in output.writes.commits)
        if is_crossing and stored:
            unit.storage.save(output.writes)
        return is_crossing

    world.cuts_power = cut
    [leader] = world.leaders()
    world.change(leader, keep_blocks=100)
    world.until(lambda: not victim.core)
    saved = victim.storage.load()
    assert saved.snapshot.index == saved.ballot.term // limits.EPOCH_SPAN * limits.EPOCH_SPAN
    assert bool(saved.head and saved.head.proofs) == bool(saved.snapshot.index) == stored
    world.cuts_power = lambda *_: False
    leader.crash() if stored else None
    assert victim.start().commit(b"x").height == 2


def test_scenario_56_a_sleeper_catches_up_from_one_source_when_nobody_it_knew_is_left():
    world = World([3])
    sleeper, *others = world.units
    sleeper.crash()
    at = others[0]
    for leaving in [], [1], [2]:
        added = [world.unit().start(at) for _ in range(1 if leaving else 2)]
        world.change(at, add=[unit.member(0) for unit in added], remove=leaving)
        at = added[0]
        world.until(lambda at=at: at.status.role != "observer")
        at.commit(b"%d" % at.status.epoch)
    for unit in others:
        unit.crash()
    assert sleeper.start(at).status.epoch == 0
    world.converge()
    assert sleeper.status.epoch == 3
    sleeper.commit(b"awake")


def test_scenario_57_of_two_changes_one_takes_effect_and_only_once():
    world = World([1] * 4)
    rivals = [world.approve(Change.of(world.roster, keep_blocks=n)) for n in (50, 60)]
    for unit, handover in zip(world.units, rivals * 2, strict=True):
        unit.core.submit_change(handover)
        unit.step()
    world.wait(10_000)
    assert {(u.status.epoch, u.status.height) for u in world.units} == {(1, 1)}
    for handover in rivals:
        with pytest.raises(InputError, match="ends epoch 0, but the chain is in epoch 1"):
            world.units[0].core.submit_change(handover)


def test_scenario_58_a_removed_node_disturbs_nobody_even_with_its_old_store():
    world = World([3])
    first, second, removed = world.units
    removed.crash()
    world.change(first, remove=[2])
    first.commit(b"x")
    term = first.status.term
    removed.start()
    world.until(lambda: removed.status.role == "observer")
    assert (removed.core.index, removed.status.epoch) == (2, 1)
    world.sent.clear()
    world.wait(20_000)
    assert not [message for sender, _, message in world.sent if sender is removed]
    assert second.commit(b"y") and first.status.term == term
    with pytest.raises(PoolFull, match="not in the roster"):
        removed.submit(b"z")


def test_scenario_59_messages_of_the_last_epoch_are_ignored():
    world = World([2, 1, 1, 1])
    world.units[1].commit(b"x")
    world.change(world.units[0], keep_blocks=100)
    world.converge()
    old = [each for each in world.sent if isinstance(each[2], GroupMessage | SeatMessage)]
    world.wait(2000)
    before = [unit.status for unit in world.units]
    for sender, receiver, message in old:
        receiver.core.receive(sender.core.index, message, world.now_ms)
        receiver.step()
    world.wait(5000)
    assert [unit.status for unit in world.units] == before
    assert world.units[1].commit(b"y", 500).height == 3


def test_nothing_of_the_next_height_is_drawn_or_voted_under_the_old_roster():
    world = World([1] * 4)
    world.sent.clear()
    early = []

    def note(sender, _, message):
        height = message.subject.height if isinstance(message, Vote) else None
        height = message.height if isinstance(message, Ticket) else height
        early.extend([message] if height == 2 and not sender.status.epoch else [])

    world.drops = note
    world.change(world.units[0], keep_blocks=100)
    assert world.units[0].commit(b"x").height == 2
    assert not early


def test_scenario_60_a_refill_by_mates_who_have_not_crossed_is_not_enough():
    world = World([3, 1, 1, 1])
    mates = world.units[:3]
    wiped = next(unit for unit in mates if unit.status.role == "follower")
    behind = set(mates) - {wiped}
    world.drops = lambda sender, receiver, _: (sender in behind) != (receiver in behind)
    world.change(world.units[3], keep_blocks=100)
    world.until(lambda: wiped.status.epoch == 1)
    wiped.wipe()
    world.drops = lambda sender, receiver, _: (sender in mates) != (receiver in mates)
    wiped.start()
    world.wait(10_000)
    assert any(type(message).__name__ == "Refilled" for *_, message in world.sent)
    assert (wiped.status.epoch, wiped.status.recovering) == (0, True)

    world.drops = lambda sender, receiver, _: (sender in behind) != (receiver in behind)
    world.until(lambda: wiped.status.epoch == 1)
    world.wait(5000)
    assert wiped.status.recovering and wiped.storage.load().ballot.recovering
    world.drops = lambda *_: False
    world.until(lambda: not wiped.status.recovering)


def test_scenario_62_the_others_replace_a_group_that_was_destroyed():
    world = World([1, 1, 1, 2])
    living = world.units[:3]
    for unit in world.units[3:]:
        unit.crash()
    newcomer = world.unit().start(living[0])
    change = Change.of(world.roster, add=[newcomer.member(3)], remove=[3, 4])
    living[0].core.submit_change(world.approve(change, [*living, newcomer]))
    living[0].step()
    world.until(lambda: newcomer.status.role == "leader")
    living[1].crash()
    newcomer.commit(b"needs its vote")


class Second(Claims):
    version = 2

    def apply(self, transaction, state):
        super().apply(transaction, state)
        if state.version >= 2:
            state.put(b"since", b"2")


def test_a_node_whose_code_lacks_the_version_stops_at_the_boundary_and_says_so():
    world = World([3], Second, application_version=1)
    late = next(unit for unit in world.units if unit.status.role == "follower")
    late.application = Claims
    late.start().commit(b"before")
    [leader] = world.leaders()
    assert leader.ledger.state.get(b"since") is None
    with pytest.raises(InputError, match="from height 3, epoch 1 runs version 2"):
        world.change(leader, application_version=2)
        world.wait(1000)
    assert late.ledger.head.height == 2
    with pytest.raises(InputError, match="upgrade it"):
        late.start()
    late.application = Second
    late.start().commit(b"after")
    assert (late.ledger.state.get(b"since"), late.ledger.state.version) == (b"2", 2)


def test_a_host_that_has_not_opted_in_is_given_no_message_for_a_newcomer():
    world = World([1, 1, 1, 1])
    old = world.units[0]
    old.core._reach = 4
    newcomer = world.unit().start(old)
    world.change(old, add=[newcomer.member(4)], groups=5)
    world.drops = lambda _, receiver, __: receiver is old
    old.submit(b"x")
    world.wait(5000)
    assert not [m for sender, to, m in world.sent if (sender, to) == (old, newcomer)]
    assert [notice.topic for notice in old.notices] == ["roster"]


def test_a_false_proof_of_an_epoch_is_refused():
    world, other = World([1]), World([1], seed=1)
    for each in world, other:
        each.change(each.units[0], keep_blocks=9)
    [proof], [foreign] = (each.units[0].ledger.head.proofs for each in (world, other))
    flips = (
        proof[:at] + bytes([proof[at] ^ 1]) + proof[at + 1 :] for at in range(0, len(proof), 7)
    )
    for false in foreign, b"", *flips:
        with pytest.raises(InputError):
            Epochs(world.genesis).learn([false])
    epochs = Epochs(world.genesis)
    epochs.learn([proof, proof])
    assert (epochs.at(1), epochs.at(2).keep_blocks) == (world.genesis, 9)
