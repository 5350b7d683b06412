"""`check_application` names the first transaction that differs, raises or can be replayed."""

import random
import time
import warnings
from datetime import date

import pytest

from wrbft.core import Application, Genesis, Member, Rejected
from wrbft.testing import ConformanceError, check_application

SENT = [b"a", b"b", b"odd", b"odd too"]
CALLS = []


def storing(value):
    class Stores(Application):
        name, count = "stores", 0

        def apply(self, transaction, state):
            print("an application may print")
            self.count += 1
            state.put(
                transaction, repr(value(self, state) if b"odd" in transaction else 0).encode()
            )

    return Stores


def test_a_sound_application_passes_even_as_a_lambda():
    sound = storing(lambda _, state: state.get(b"a"))
    assert len(check_application(lambda genesis: sound(genesis), SENT)) == 3


@pytest.mark.parametrize(
    "value",
    [
        lambda *_: (date.today().year, int(time.time()) // 86_400),
        lambda *_: list({"north", "south", "east", "west"}),
        lambda application, _: application.count,
        pytest.param(lambda *_: random.random(), marks=pytest.mark.slow),
        pytest.param(lambda *_: CALLS.append(0) or len(CALLS), marks=pytest.mark.slow),
    ],
    ids=["clock", "hash seed", "kept in itself", "random", "kept in its module"],
)
def test_the_first_transaction_that_differs_is_named(value):
    with pytest.raises(
        ConformanceError, match=r"transaction [23] \(b'odd.*\) sets b'odd"
    ) as caught:
        check_application(storing(value), SENT)
    assert list(caught.value.failures) == ["deterministic"]


def test_so_is_the_first_that_raises():
    with pytest.raises(ConformanceError, match=r"transaction 2 .* `apply` raise ZeroDivisionError"):
        check_application(storing(lambda *_: 1 / 0), SENT)


class Door(Application):
    """`open HEIGHT` and `shut HEIGHT`, where the height is one that the sender had seen."""

    name, is_careful = "door", False

    def apply(self, transaction, state):
        position, seen = transaction.split()
        if self.is_careful and int(seen) + 1 < state.oldest_height:
            raise Rejected("too old")
        state.put(b"door", position)


class CarefulDoor(Door):
    is_careful = True


def test_a_replay_is_a_warning_and_on_a_chain_that_prunes_a_failure():
    sent = [b"open 0", b"shut 1"]
    with pytest.warns(UserWarning, match="transaction 0 .* takes effect again"):
        assert "no replay" not in check_application(Door, sent)
    genesis = Genesis(members=(Member(id="n", group=0, public_key=b"k"),), keep_blocks=9)
    with pytest.raises(ConformanceError, match="no replay: transaction 0"):
        check_application(Door, sent, genesis=genesis)
    with warnings.catch_warnings(action="error"):
        assert "no replay" in check_application(CarefulDoor, sent, genesis=genesis)
