from random import Random

from pytest import approx

from wrbft.sim.links import FRAMING_BYTES
from wrbft.sim.network import Network

KILOBYTE = 1000 - FRAMING_BYTES


def test_all_that_a_node_sends_waits_in_one_queue():
    network = Network(Random(0), latency_ms=20)
    network.jitter, network.uplinks.mbit = 0, 8
    assert [network.delays(0, to, 0, KILOBYTE) for to in (1, 2, 1)] == [[21], [22], [23]]
    assert network.delays(1, 0, 0, KILOBYTE) == [21]
    assert network.delays(0, 3, 2.5, KILOBYTE) == [approx(21.5)]
    network.uplinks.mbit_of[0] = 0.8
    assert network.delays(0, 3, 100, KILOBYTE) == [approx(30)]
    assert network.uplinks.sent_bytes == {0: 5000, 1: 1000}
    assert network.uplinks.links_used(0) == {0: 3, 1: 1, 2: 1, 3: 1}
    assert network.uplinks.links_used(50) == {0: 1, 3: 1}


def test_a_lost_message_has_used_the_uplink_all_the_same():
    network = Network(Random(0))
    network.uplinks.mbit = 8
    network.cut([0], [1])
    assert network.delays(0, 1, 0, KILOBYTE) == []
    assert network.uplinks.queue_ms(0, 0) == 1
