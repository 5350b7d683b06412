"""One courier, and peers that say what they like."""

from random import Random

import pytest

from wrbft.core import encode, limits
from wrbft.core.base.clock import Clock
from wrbft.core.courier.courier import Courier
from wrbft.core.courier.cutting import digest_of
from wrbft.core.courier.messages import Ack, Cut, Label, Missed, Piece, Ping, Pull
from wrbft.core.courier.waiting import PULLS
from wrbft.core.group.messages import Append
from wrbft.core.group.records import Entry
from wrbft.core.messages import WIRE, Forward

LIAR, HONEST = 1, 2
KIB = 1024


class Desk:
    """Node 0, in the first of two groups of three. Its peers acknowledge all that it sends."""

    def __init__(self):
        self.clock = Clock(0)
        self.courier = Courier(WIRE, self.clock, Random(0))
        self.courier.set_groups(0, [[0, 1, 2], [3, 4, 5]])
        self.handed_up, self.sent = [], []

    def hear(self, sender, *messages):
        for message in messages:
            self.handed_up += self.courier.receive(sender, message)
            for name, size, bound in self.courier.buffers():
                assert size <= bound, name

    def wait(self, duration_ms):
        for _ in range(0, duration_ms, 10):
            self.handed_up += self.courier.tick()
            sent = self.courier.dispatch([], is_held_up=False)
            self.sent += sent
            self.clock.move_to(self.clock.now_ms + 10)
            for node, message in sent:
                if isinstance(message, Piece | Ping):
                    self.hear(node, Ack((message.number,), (float(self.clock.now_ms),), 0, 0, 0))

    def sent_of(self, kind):
        return [(node, message) for node, message in self.sent if isinstance(message, kind)]


def piece(data, onward=(), digest=None):
    return Piece(1, digest or digest_of(data), len(data), 0, data, onward, False)


def label(data, lane=0):
    return Label(lane, b"", (Cut(0, len(data), digest_of(data)),), 0)


def junk(number, size_bytes=256 * KIB):
    return number.to_bytes(4).ljust(size_bytes)


FORWARD = Forward((bytes(5000),), False)
DATA = encode(FORWARD)


def test_other_bytes_are_never_handed_up():
    desk, forged = Desk(), encode(Forward((b"x" * 5000,), False))
    desk.hear(HONEST, label(DATA))
    desk.hear(LIAR, piece(forged, digest=digest_of(DATA)))
    assert not desk.handed_up
    desk.hear(HONEST, piece(DATA))
    assert desk.handed_up == [(HONEST, FORWARD)]


def test_a_liars_pieces_and_sizes_spoil_nobody_elses():
    desk, digest = Desk(), digest_of(DATA)
    desk.hear(LIAR, Label(0, b"", (Cut(0, 9999, digest),), 0))
    desk.hear(HONEST, label(DATA), Piece(1, digest, len(DATA), 3000, DATA[3000:], (), False))
    desk.hear(LIAR, Piece(1, digest, len(DATA), 0, bytes(3000), (), False))
    desk.hear(HONEST, Piece(2, digest, len(DATA), 0, DATA[:3500], (), False))
    assert desk.handed_up == [(HONEST, FORWARD)]


@pytest.mark.parametrize("is_whole", [True, False])
def test_a_flood_of_parcels_evicts_only_the_flooders_own(is_whole):
    desk = Desk()
    desk.hear(HONEST, piece(DATA))
    for number in range(120):
        data = junk(number)
        start = Piece(1, digest_of(data), limits.MESSAGE_BYTES, 0, data, (), False)
        for liar in LIAR, 3, 4:
            desk.hear(liar, piece(data + bytes([liar])) if is_whole else start)
    desk.hear(HONEST, label(DATA))
    assert desk.handed_up == [(HONEST, FORWARD)]


def test_a_flooder_is_soon_relayed_for_no_more():
    desk = Desk()
    for number in range(60):
        desk.hear(LIAR, piece(junk(number)))
    desk.hear(LIAR, piece(junk(0, 2 * KIB), onward=(3, 4, 5)))
    desk.hear(HONEST, piece(DATA, onward=(3, 4, 5, 5, 0, 99)))
    desk.wait(300)
    assert {each.digest for _, each in desk.sent_of(Piece)} == {digest_of(DATA)}
    [(relay, first)] = [(node, each) for node, each in desk.sent_of(Piece) if not each.offset]
    assert sorted([relay, *first.onward]) == [3, 4, 5]


def test_what_nobody_sends_is_pulled_a_few_times_and_forgotten():
    desk, heartbeat = Desk(), Append(1, 0, 0, (), 0)
    later = Append(1, 1, 1, (Entry(1),), 0)
    desk.hear(LIAR, label(DATA, lane=1), later, heartbeat)
    assert desk.handed_up == [(LIAR, heartbeat)]
    desk.wait(10_000)
    assert [node for node, _ in desk.sent_of(Pull)] == [LIAR, HONEST, LIAR]
    assert desk.handed_up[1:] == [(LIAR, later)]
    desk.wait(60_000)
    desk.hear(LIAR, piece(DATA))
    assert len(desk.handed_up) == 2


@pytest.mark.parametrize("size_bytes", [2 * KIB, limits.MESSAGE_BYTES])
def test_scenario_53_labels_without_parcels_take_bounded_memory(size_bytes):
    desk = Desk()
    for number in range(1000):
        desk.hear(LIAR, Label(1, b"", (Cut(0, size_bytes, number.to_bytes(32)),), 0))
    assert len(desk.courier._waiting.wants) <= limits.PEER_HELD_MESSAGES


def test_a_small_label_cannot_be_made_to_cost_megabytes_again_and_again():
    desk, data = Desk(), encode(Forward((bytes(60_000),) * 16, False))
    desk.hear(LIAR, piece(data), *[label(data)] * 100)
    assert 0 < len(desk.handed_up) * len(data) <= 4 * limits.MESSAGE_BYTES


def test_a_parcel_is_sent_to_one_peer_a_few_times_at_most():
    desk = Desk()
    desk.hear(HONEST, piece(DATA))
    for _ in range(20):
        desk.hear(LIAR, Pull((digest_of(DATA),) * 50))
        desk.wait(200)
    assert sum(len(each.data) for _, each in desk.sent_of(Piece)) == PULLS * len(DATA)


def test_labels_nest_once_and_no_deeper():
    desk = Desk()
    once = encode(Label(0, DATA[:2000], (Cut(2000, len(DATA) - 2000, digest_of(DATA[2000:])),), 0))
    padded = encode(
        Label(0, once[:-1025], (Cut(len(once) - 1025, 1025, digest_of(once[-1025:])),), 0)
    )
    desk.hear(LIAR, *map(piece, (DATA[2000:], once, once[-1025:], padded)), label(padded))
    assert not desk.handed_up
    desk.hear(LIAR, label(once))
    assert desk.handed_up == [(LIAR, FORWARD)]


def test_a_stranger_to_a_parcels_path_gets_no_relay_shunned():
    desk = Desk()
    desk.hear(3, piece(DATA, onward=(1, 2, 4, 5)))
    desk.wait(300)
    [(relay, (victim,))] = [
        (node, each.onward) for node, each in desk.sent_of(Piece) if each.onward
    ]

    def avoided():
        return [link.node for link in desk.courier.links().peers if link.avoided]

    desk.hear(9, Missed(digest_of(DATA), victim))
    assert not avoided()
    desk.hear(victim, Missed(digest_of(DATA), victim))
    assert avoided() == [relay]


def test_one_group_cannot_stretch_the_timers_or_shrink_the_batches():
    desk = Desk()
    desk.courier.set_groups(0, [[0], [1, 2, 3, 4, 5], [6], [7]])
    for node in range(1, 8):
        desk.courier._uplink.ping_if_due(node, 0)
    pings = dict(desk.courier.dispatch([], is_held_up=False))
    for node, at_ms, lie in (6, 10, 0), (7, 10, 0), *((n, 2000, 10**9) for n in range(1, 6)):
        desk.clock.move_to(at_ms)
        desk.hear(node, Ack((pings[node].number,), (1e300,), 1 if lie else 10**6, lie, lie))
    list(desk.courier.tick())
    assert desk.clock.pace.height_ms < 400
    assert desk.clock.pace.rate >= 125
