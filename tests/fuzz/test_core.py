import typing

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.fuzz.live import disturb
from tests.fuzz.recording import recording
from tests.fuzz.values import messages
from wrbft.core import CodecError, Diverged, Genesis, Message, decode, encode
from wrbft.core.chain.blocks import Block
from wrbft.core.member.replica import Replica


def test_the_recording_has_every_kind_of_message():
    hosts, sent = recording()
    # Nothing that a reader asks for is pruned meanwhile. `messages` makes one up.
    assert {*sent, "Lacking"} == {kind.__name__ for kind in typing.get_args(Message)}
    assert {host.core.status().transactions for host in hosts} == {7}


@given(st.deferred(messages))
def test_a_message_comes_back_as_it_was(message):
    assert decode(encode(message)) == message


@settings(max_examples=50)
@given(st.data())
def test_any_message_from_a_member(data):
    disturb(data, from_member=True)


@settings(max_examples=50)
@given(st.data())
def test_any_message_from_another_group(data):
    disturb(data, from_member=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "guard", "without", "crash"),
    [
        (Replica, "can_restore", lambda data: True, CodecError),
        (Block, "is_whole", lambda block: True, (AssertionError, CodecError, IndexError, Diverged)),
        (Genesis, "group_of", lambda genesis, index: genesis.members[index].group, IndexError),
    ],
    ids=["snapshots unchecked", "bodies unchecked", "indices unchecked"],
)
def test_it_finds_a_guard_that_was_taken_out(monkeypatch, owner, guard, without, crash):
    @settings(max_examples=3000, phases=[Phase.generate], report_multiple_bugs=False)
    @given(st.data(), st.booleans())
    def fuzz(data, from_member):
        disturb(data, from_member=from_member)

    recording()
    monkeypatch.setattr(owner, guard, without)
    with pytest.raises(crash):
        fuzz()
