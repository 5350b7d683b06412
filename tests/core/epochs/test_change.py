"""What a change may alter, and whose approval it needs."""

from dataclasses import replace

import pytest

from wrbft.core import Change, Genesis, Handover, Member
from wrbft.crypto import SecretKey
from wrbft.errors import InputError

SECRETS = [SecretKey.from_bytes(bytes([1] * 31 + [n])) for n in range(14)]


def member(number, group, **fields):
    key = bytes(SECRETS[number].public_key)
    return Member(**{"id": f"n{number}", "group": group, "public_key": key, **fields})


GENESIS = Genesis(members=tuple(member(n, n // 3) for n in range(12)), application_version=2)
SWAP = Change.of(GENESIS, add=[member(12, 0)], remove=[0])


def shares(change, nodes):
    keys = change.applied_to(GENESIS).roster
    return {node: keys.signer(SECRETS[node]).sign(change.statement(GENESIS)) for node in nodes}


def test_a_number_is_for_life_and_the_chain_id_for_ever():
    after = SWAP.applied_to(GENESIS)
    assert after.groups[0] == (1, 2, 12) and after.group_of(0) is None
    assert after.chain_id == GENESIS.chain_id != after.digest


def test_a_new_key_may_take_over_an_id():
    after = Change.of(GENESIS, add=[member(12, 0, id="n0")], remove=[0]).applied_to(GENESIS)
    assert after.index_of("n0") == 12


@pytest.mark.parametrize(
    ("what", "cause"),
    [
        ({"remove": [9, 10, 11]}, "leaves group 3 empty"),
        ({"remove": [12]}, "number 12 is not in the roster"),
        ({"remove": [0], "move": {0: 1}}, "number 0 is not in the roster"),
        ({"add": [member(0, 1, id="again")], "remove": [0]}, "the same public_key"),
        ({"add": [member(12, 0, id="n1")]}, "the same id"),
        ({"add": [member(12, 4)]}, "numbered from 0 to 3"),
        ({"add": [member(12, -1)]}, "cannot be sent"),
        ({"groups": 0}, "cannot make 0 groups"),
        ({"application_version": 1}, "version is 2 already"),
        ({"keep_blocks": -1}, "keep_blocks is out of range"),
        ({"add": [member(12, 0, address="x" * 300_000)]}, "at most 262144 bytes"),
    ],
)
def test_scenario_61_a_change_that_gives_no_roster_is_refused(what, cause):
    with pytest.raises(InputError, match=cause):
        Change.of(GENESIS, **what)


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [
        ([1, 2, 3, 4, 6, 7], "newcomer 'n12'"),
        ([1, 3, 4, 6, 7, 12], "a majority in 3 of today's 4 groups \\(2 so far\\)$"),
        ([0, 1, 3, 4, 6, 12], "today's 4 groups \\(2 so far\\), nor by .* the new"),
    ],
)
def test_scenario_61_it_needs_both_quorums_and_each_newcomer(nodes, cause):
    with pytest.raises(InputError, match=cause):
        Handover.of(GENESIS, SWAP, shares(SWAP, nodes))
    keys = SWAP.applied_to(GENESIS).roster
    approvals = keys.certify(SWAP.statement(GENESIS), shares(SWAP, nodes))
    with pytest.raises(InputError, match=cause):
        Handover(SWAP, approvals).check(GENESIS)


def test_leavers_do_not_count_towards_the_next_roster():
    change = Change.of(GENESIS, remove=[0, 1])
    [lacking] = change.lacks(GENESIS, [0, 1, 3, 4, 6, 7])
    assert "the new 4 groups (2 so far)" in lacking


def test_approvals_bind_all_of_the_change():
    handover = Handover.of(GENESIS, SWAP, shares(SWAP, [1, 2, 3, 4, 6, 7, 12]))
    Handover.from_bytes(bytes(handover)).check(GENESIS)
    moved = replace(SWAP, added=(member(12, 0, address="elsewhere:1"),))
    for change, cause in (moved, "is false"), (replace(SWAP, keep_blocks=1), "altered"):
        with pytest.raises(InputError, match=cause):
            replace(handover, change=change).check(GENESIS)
    with pytest.raises(InputError, match="another roster"):
        handover.check(replace(GENESIS, name="another chain"))
