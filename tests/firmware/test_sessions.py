"""The datagram link's sessions, on virtual time."""

import dataclasses
import itertools
import math
import random

import pytest
from nacl.public import PrivateKey

from wrbft.core import MESSAGE_BYTES, Genesis, Member
from wrbft.firmware import stream
from wrbft.firmware.sessions import ACK, DATA, DATAGRAM_BYTES, HEADER, HELLO, WELCOME, Sessions

SECRETS = [bytes([number]) * 32 for number in (1, 2, 3)]
GENESIS = Genesis(
    members=tuple(
        Member(id=str(i), group=i, public_key=b"", box_key=bytes(PrivateKey(secret).public_key))
        for i, secret in enumerate(SECRETS)
    )
)


class Air:
    """Three nodes, and a medium that records every datagram."""

    def __init__(self, loss=0.0, repeats=0.0):
        self.now_ms, self.loss, self.repeats, self.delay_ms = 0, loss, repeats, 0
        self.nodes = [Sessions(GENESIS, i, secret, 0) for i, secret in enumerate(SECRETS)]
        self.received, self.recorded = [], []
        self._flying, self._random = [], random.Random(0)

    def run(self, duration_ms):
        for _ in range(duration_ms // 5):
            self.now_ms += 5
            for node in self.nodes:
                for peer, datagram in node.poll(self.now_ms)[0]:
                    self.recorded.append((peer, datagram))
                    for _ in range(1 + (self._random.random() < self.repeats)):
                        if self._random.random() >= self.loss:
                            at_ms = self.now_ms + self.delay_ms + self._random.uniform(0, 20)
                            self._flying.append((at_ms, peer, datagram))
            self._flying.sort(reverse=True)
            while self._flying and self._flying[-1][0] <= self.now_ms:
                self.hand(*self._flying.pop()[1:])

    def hand(self, node, datagram):
        arrived = self.nodes[node].receive(datagram, self.now_ms)
        self.received += [(sender, node, message) for sender, message in arrived]

    def talk(self, message, duration_ms=300):
        self.nodes[0].send(1, message, self.now_ms)
        self.run(duration_ms)


def test_a_block_crosses_a_bad_link_whole_once_and_in_order():
    air = Air(loss=0.3, repeats=0.2)
    sizes = [0, 1, 1199, 1200, 1201, 2400, 2**20, 5]
    messages = [random.Random(size).randbytes(size) for size in sizes]
    for message in messages:
        air.nodes[0].send(1, message, air.now_ms)
    air.run(20_000)
    assert air.received == [(0, 1, message) for message in messages]
    assert max(len(datagram) for _, datagram in air.recorded) == DATAGRAM_BYTES <= 1280 - 48


@pytest.mark.parametrize("was_fast", [False, True])
def test_a_slow_link_soon_carries_each_fragment_once(was_fast):
    air = Air()
    if was_fast:
        air.talk(bytes(20_000))
    air.delay_ms = 300
    air.talk(bytes(100_000), 4000)
    air.recorded.clear()
    air.talk(bytes(100 * stream.FRAGMENT_BYTES), 4000)
    assert len(air.received) == 2 + was_fast
    assert 100 <= sum(datagram[0] == DATA for _, datagram in air.recorded) <= 105


def test_a_round_trip_of_seconds_is_not_taken_for_silence():
    air = Air()
    air.delay_ms = 800
    air.talk(bytes(100_000), 8000)
    assert air.received == [(0, 1, bytes(100_000))]


def test_a_dead_peer_is_given_up_and_dialled_again_on_demand():
    air = Air(loss=1)
    air.talk(b"lost", 9000)
    assert air.nodes[0].poll(air.now_ms) == ([], math.inf)
    assert len(air.recorded) < 40
    air.loss = 0
    air.talk(b"heard")
    assert air.received == [(0, 1, b"heard")]


def test_a_newcomer_is_heard_once_the_roster_names_it():
    air = Air()
    air.nodes[1].roster = dataclasses.replace(GENESIS, members=GENESIS.members[:2])
    vars(air.nodes[1].roster)["chain_id"] = GENESIS.chain_id
    air.nodes[1].send(2, b"to nobody", 0)
    air.nodes[2].send(1, b"new here", 0)
    air.run(300)
    assert air.received == []
    air.nodes[1].roster = GENESIS
    air.run(300)
    assert air.received == [(2, 1, b"new here")]


def test_nothing_is_sent_in_the_clear():
    air = Air()
    air.talk(b"a vote for node zero")
    assert air.received
    assert not any(b"node zero" in datagram for _, datagram in air.recorded)


@pytest.mark.parametrize("restarted", [None, 0, 1])
def test_a_replay_delivers_nothing_and_ends_no_session(restarted):
    air = Air()
    air.talk(b"once")
    old = list(air.recorded)
    if restarted is not None:
        air.nodes[restarted] = Sessions(GENESIS, restarted, SECRETS[restarted], 0)
        for peer, datagram in old:
            air.hand(peer, datagram)
        air.talk(b"may be lost", 1500)
    air.talk(b"before")
    for peer, datagram in old:
        air.hand(peer, datagram)
    air.talk(b"after", 50)
    delivered = [message for _, _, message in air.received if message != b"may be lost"]
    assert delivered == [b"once", b"before", b"after"]


def test_replayed_hellos_keep_no_session_from_opening():
    air = Air()
    air.talk(b"once")
    recorded = air.recorded[0][1][HEADER.size :]
    air.nodes[0] = Sessions(GENESIS, 0, SECRETS[0], 0)
    air.nodes[0].send(1, b"after a restart", air.now_ms)
    for number in range(30):
        air.run(5)
        air.hand(1, HEADER.pack(HELLO, 0, number) + recorded)
    assert air.received[-1] == (0, 1, b"after a restart")


def test_a_node_whose_clock_went_back_is_heard_and_not_displaced_by_its_past():
    air = Air()
    air.nodes[0] = Sessions(GENESIS, 0, SECRETS[0], 10**12)
    air.talk(b"once")
    old = list(air.recorded)
    air.nodes[0] = Sessions(GENESIS, 0, SECRETS[0], -(10**6))
    air.talk(b"in 1970")
    for peer, datagram in reversed(old):
        air.hand(peer, datagram)
    air.hand(1, HEADER.pack(HELLO, 0, 0) + old[0][1][HEADER.size :])
    air.talk(b"still", 50)
    assert [message for _, _, message in air.received] == [b"once", b"in 1970", b"still"]


def test_a_datagram_cannot_be_reflected_redirected_or_altered():
    air = Air()
    for sender, peer in itertools.permutations(range(3), 2):
        air.nodes[sender].send(peer, b"opens the session", 0)
    air.run(200)
    air.received.clear()
    air.nodes[0].send(1, b"genuine", air.now_ms)
    [(_, datagram)] = air.nodes[0].poll(air.now_ms)[0]
    number, body = HEADER.unpack_from(datagram)[2], datagram[HEADER.size :]
    for node in range(3):
        for sender in range(4):
            for kind in (HELLO, WELCOME, DATA, ACK, 4):
                if (node, sender, kind) != (1, 0, DATA):
                    air.hand(node, HEADER.pack(kind, sender, number) + body)
    for at in range(len(datagram)):
        air.hand(1, datagram[:at])
        air.hand(1, datagram[:at] + bytes([datagram[at] ^ 1]) + datagram[at + 1 :])
    air.hand(1, HEADER.pack(DATA, 0, 2**64 - 1) + body)
    assert air.received == []
    assert [node.poll(air.now_ms)[0] for node in air.nodes] == [[], [], []]
    air.run(200)
    assert air.received == [(0, 1, b"genuine")]


@pytest.mark.parametrize(
    ("genesis", "secret"),
    [(GENESIS, SECRETS[2]), (dataclasses.replace(GENESIS, name="another"), SECRETS[0])],
    ids=["another member's key", "another chain"],
)
def test_an_impostor_gets_no_session(genesis, secret):
    air = Air()
    air.nodes[0] = Sessions(genesis, 0, secret, 0)
    air.nodes[1].send(0, b"a secret", 0)
    air.nodes[1].send(2, b"honest", 0)
    air.talk(b"let me in", 1500)
    assert air.received == [(1, 2, b"honest")]
    assert [node.connected() for node in air.nodes] == [[], [2], []]


def test_a_sender_holds_a_bounded_amount_for_a_silent_peer():
    outgoing = stream.Outgoing()
    for _ in range(40):
        outgoing.add(bytes(2**20))
    assert len(outgoing.due(0)) == len(outgoing.due(1000)) == stream.WINDOW_FRAGMENTS
    held_bytes = 0
    while outgoing.unacknowledged:
        held_bytes += sum(len(each.fragment) - 1 for each in outgoing.unacknowledged.values())
        outgoing.unacknowledged.clear()
        outgoing.due(0)
    assert MESSAGE_BYTES < held_bytes <= stream.QUEUE_BYTES
    assert held_bytes % 2**20 == 0


def test_a_receiver_drops_an_endless_message_and_far_fragments():
    incoming, part = stream.Incoming(), bytes(1 + stream.FRAGMENT_BYTES)
    count = 2 * MESSAGE_BYTES // stream.FRAGMENT_BYTES
    assert not any(incoming.add(count + far, part) for far in range(1000))
    assert not any(incoming.add(number, part) for number in range(count))
    assert not incoming._early
    assert len(incoming._message) <= MESSAGE_BYTES + stream.FRAGMENT_BYTES
    assert incoming.add(count, b"\x01end") == []
    assert incoming.add(count + 1, b"\x01next") == [b"next"]
