"""One courier, and peers that say what they like."""

import tracemalloc
from dataclasses import replace
from random import Random

import pytest

from wrbft.core import decode, encode, limits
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
        self.lag_ms = lambda node, message: 0
        """How late a peer answers, and says that the message came. None if it does not."""
        self._acks = []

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
                is_numbered = isinstance(message, Piece | Ping)
                if is_numbered and (lag_ms := self.lag_ms(node, message)) is not None:
                    self._acks.append((float(self.clock.now_ms + lag_ms), node, message.number))
            for at_ms, node, number in [e for e in self._acks if e[0] <= self.clock.now_ms]:
                self._acks.remove((at_ms, node, number))
                self.hear(node, Ack((number,), (at_ms,), 0, 0, 0))

    def time_peers(self):
        for _ in range(3):
            for node in range(1, 6):
                self.courier._uplink.ping_if_due(node, 0)
            self.wait(10)

    def bytes_to(self, node):
        return sum(len(each.data) for to, each in self.sent_of(Piece) if to == node)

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


def steady_desk():
    """Its uplink is known to take 125 bytes a millisecond, whatever the answers say."""
    desk = Desk()
    desk.courier._uplink.gauge.sample = lambda *_, **__: None
    desk.courier._uplink.measure = lambda node: None
    desk.time_peers()
    return desk


def test_a_peer_that_is_slow_to_answer_does_not_hold_the_window():
    desk, data = steady_desk(), junk(0, 100 * KIB)
    desk.courier._peers[LIAR].round_trip_ms = 5000
    desk.lag_ms = lambda node, _: 5000 * (node == LIAR)
    desk.hear(3, piece(data, onward=(LIAR,)))
    desk.wait(200)
    desk.hear(4, piece(DATA, onward=(HONEST,)))
    desk.wait(2000)
    assert desk.bytes_to(HONEST) == len(DATA)


def test_one_peer_that_says_its_pieces_came_late_does_not_lower_the_rate():
    desk = Desk()
    desk.time_peers()
    desk.hear(3, piece(junk(0), onward=(HONEST,)))
    desk.wait(300)
    rate = desk.courier._uplink.gauge.rate
    desk.lag_ms = lambda node, _: 250 * (node == LIAR)
    desk.hear(3, piece(junk(1, 1024 * KIB), onward=(LIAR,)))
    desk.wait(800)
    assert desk.courier._uplink.gauge.rate >= rate


def test_a_narrow_path_to_one_peer_does_not_keep_a_batch_from_being_signed():
    desk, payload = steady_desk(), junk(0, 20 * KIB)
    desk.courier.set_groups(0, [[0], [LIAR], [HONEST]])
    desk.courier._peers[LIAR].window_bytes = 4 * KIB
    desk.courier._peers[LIAR].round_trip_ms = 5000
    desk.lag_ms = lambda node, _: 5000 * (node == LIAR)
    desk.courier.spread(payload)
    desk.wait(1000)
    assert 0 < desk.bytes_to(LIAR) < len(payload)
    assert not desk.clock.pace.is_publishing(payload)


def test_a_peer_that_answers_pings_but_no_pieces_is_not_sent_them_for_ever():
    desk = steady_desk()
    desk.lag_ms = lambda node, message: None if node == LIAR and type(message) is Piece else 0
    desk.hear(3, piece(DATA, onward=(LIAR,)))
    desk.wait(10_000)
    assert len(DATA) < desk.bytes_to(LIAR) <= 3 * len(DATA)


def test_pulls_get_a_small_share_of_a_busy_uplink():
    desk, parcels = steady_desk(), [junk(number, 8 * KIB) for number in range(60)]
    desk.hear(3, *(piece(data, onward=(HONEST,)) for data in parcels))
    queue_ms = desk.courier.links().queue_ms
    desk.hear(LIAR, Pull(tuple(map(digest_of, parcels))))
    assert desk.courier.links().queue_ms == queue_ms
    desk.wait(3000)
    assert 0 < desk.bytes_to(LIAR) < desk.bytes_to(HONEST) / 2


def test_a_held_parcel_is_passed_on_only_for_one_who_sends_all_of_it():
    desk = Desk()
    desk.hear(HONEST, piece(DATA))
    desk.hear(LIAR, replace(piece(DATA, onward=(3,)), data=DATA[:3000]))
    desk.wait(200)
    assert not desk.sent_of(Piece)
    desk.hear(LIAR, replace(piece(DATA), offset=3000, data=DATA[3000:]))
    desk.wait(200)
    assert desk.bytes_to(3) == len(DATA)


def test_a_parcel_that_could_have_gone_inline_is_not_passed_on():
    desk = Desk()
    desk.hear(LIAR, piece(b"x", onward=(2, 3, 4, 5)))
    desk.wait(200)
    assert not desk.sent_of(Piece)


def test_onward_lists_count_towards_a_peers_memory():
    desk = Desk()
    tracemalloc.start()
    for number in range(10):
        start = Piece(1, number.to_bytes(32), 9999, 0, bytes(256), (), False)
        desk.hear(LIAR, start, replace(start, onward=tuple(range(1000, 5000))))
    taken_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert taken_bytes < 1.2 * desk.courier._shelf.charged_bytes[LIAR]


def test_a_label_cannot_have_anothers_payload_thrown_out():
    desk, payload = Desk(), junk(0, 2 * KIB)
    desk.hear(HONEST, piece(payload))
    desk.hear(LIAR, label(payload))
    for number in range(1, 10):
        data = encode(Forward((junk(number),), False))
        desk.hear(LIAR, piece(data), label(data))
    assert digest_of(payload) in desk.courier._shelf


def test_one_peer_has_few_parcels_waited_for():
    desk = Desk()
    for number in range(8):
        digests = ((number << 16 | each).to_bytes(32) for each in range(limits.LABEL_CUTS))
        desk.hear(LIAR, Label(1, b"", tuple(Cut(0, KIB + 1, each) for each in digests), 0))
    assert len(desk.courier._waiting.wants) <= 3 * limits.LABEL_CUTS


def test_one_nodes_word_has_one_relay_shunned_at_a_time():
    desk, relays = steady_desk(), set()
    for number in range(12):
        data = junk(number, 8 * KIB)
        desk.hear(HONEST, piece(data, onward=(3, 4, 5)))
        desk.wait(200)
        desk.hear(5, Missed(digest_of(data), 5))
        avoided = {link.node for link in desk.courier.links().peers if link.avoided}
        assert len(avoided) <= 1
        relays |= avoided
    assert len(relays) > 1


def test_no_message_that_decodes_does_harm_under_any_roster(seed=0):
    desk, random = Desk(), Random(seed)
    pick, parcels = random.choice, [DATA, *(junk(n, 40 * KIB * n + 2000) for n in range(4))]
    rosters = [[0, 1, 2], [3, 4, 5]], [[1], [2], [6, 7]], [[0]], [[7, 0], [1], [3]]
    desk.lag_ms = lambda *_: pick([0, 0, 0, 400, None])

    def count():
        return pick([0, 1, 2, 5, 7, 99, 2000, limits.INTEGER - 1])

    def any_message(sender):
        data, onward = pick(parcels), tuple(count() for _ in range(random.randrange(6)))
        flying = tuple(desk.courier._uplink._flights.get(sender, ()))[pick([0, -1]) :]
        times_ms = tuple(pick([0.0, 1.7e308, -1.7e308, float(desk.clock.now_ms)]) for _ in flying)
        cut = Cut(pick([0, count()]), pick([len(data), count()]), digest_of(data))
        return pick(
            [
                piece(data + random.randbytes(pick([0, 1])), onward),
                replace(piece(data, onward), offset=count(), size_bytes=count()),
                Label(count(), pick([b"", b"x"]), (cut,) * random.randrange(3), count()),
                Ack(flying, times_ms, count(), count(), count()),
                Pull((cut.digest,)),
                Missed(cut.digest, count()),
                Ping(count(), b""),
            ]
        )

    for step in range(1200):
        if step % 100 == 99:
            desk.courier.set_groups(0, pick(rosters))
            desk.courier.link_down(random.randrange(1, 9))
            desk.courier.spread(random.randbytes(9000))
        sender = random.randrange(1, 9)
        desk.hear(sender, decode(encode(any_message(sender))))
        desk.wait(pick([0, 10, 50]))
        assert 0 <= desk.clock.pace.height_ms <= 8000 and 0 < desk.clock.pace.rate < 1e9
    assert all(node > 0 and decode(encode(each)) == each for node, each in desk.sent)
    jobs = desk.courier._uplink.jobs
    assert desk.courier.links().queued_bytes == sum(job.unsent_bytes for job in jobs.unsent)
    assert jobs.pulled_bytes == sum(job.unsent_bytes for job in jobs.unsent if job.is_pulled)


def test_a_node_that_has_left_is_not_named_as_the_one_that_binds():
    desk = Desk()
    desk.courier._uplink.ping_if_due(LIAR, 0)
    [(_, ping)] = desk.courier.dispatch([], is_held_up=False)
    desk.hear(LIAR, Ack((ping.number,), (0.0,), 1000, 9000, 100))
    assert desk.courier.links().binding == LIAR
    desk.courier.set_groups(0, [[0, 2], [3, 4, 5]])
    assert desk.courier.links().binding is None
