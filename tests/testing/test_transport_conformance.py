"""Our transports pass the suite, and transports with a typical mistake do not."""

import asyncio
import threading

import pytest

from wrbft.firmware import DatagramTransport
from wrbft.net import TcpTransport
from wrbft.testing import ConformanceError, check_transport, transport


@pytest.mark.parametrize("make_transport", [TcpTransport, DatagramTransport])
def test_ours_conform(make_transport):
    assert {"one member as another", "newcomer"} <= set(
        asyncio.run(check_transport(make_transport))
    )


class Switch:
    """A correct transport inside one process. Each subclass makes one mistake."""

    ends = {}  # noqa: RUF012

    def __init__(self, genesis, keys):
        self.genesis, self.key = genesis, keys.public_key
        self.index = [member.public_key for member in genesis.members].index(self.key)

    def end(self, index):
        return self.ends.get(self.genesis.members[index].address)

    async def start(self, receiver):
        self.receiver = receiver
        self.ends[self.genesis.members[self.index].address] = self

    def send(self, peer, data):
        if (end := self.end(peer)) and end.believes(self):
            self.hand_over(end.receiver.deliver, data)

    def believes(self, caller):
        known = self.genesis.members[caller.index].public_key == caller.key
        return known and caller.genesis.chain_id == self.genesis.chain_id

    def hand_over(self, deliver, data):
        deliver(self.index, data)

    def connected(self):
        return [peer for peer in range(4) if peer != self.index and self.end(peer)]

    async def close(self):
        del self.ends[self.genesis.members[self.index].address]


class ChecksOnlyTheChain(Switch):
    def believes(self, caller):
        return caller.genesis.chain_id == self.genesis.chain_id


class LetsMembersNameThemselves(ChecksOnlyTheChain):
    def believes(self, caller):
        keys = [member.public_key for member in self.genesis.members]
        return super().believes(caller) and caller.key in keys


class IgnoresTheChain(Switch):
    def believes(self, caller):
        return self.genesis.members[caller.index].public_key == caller.key


class OneDatagramAMessage(Switch):
    def hand_over(self, deliver, data):
        if len(data) <= 65_507:
            deliver(self.index, data)


class CutsLongMessages(Switch):
    def hand_over(self, deliver, data):
        deliver(self.index, data[: 2**20])


class DeliversFromAThread(Switch):
    def hand_over(self, deliver, data):
        threading.Thread(target=deliver, args=(self.index, data)).start()


class QueuesForEver(Switch):
    queue = ()

    def send(self, peer, data):
        super().send(peer, data)
        self.queue += () if self.end(peer) else (data,)


class RaisesWhenThePeerIsDown(Switch):
    def send(self, peer, data):
        if not self.end(peer):
            raise ConnectionRefusedError
        super().send(peer, data)


class StaysOpen(Switch):
    async def close(self):
        pass


class ReportsEveryoneConnected(Switch):
    def connected(self):
        return range(4)


class IgnoresTheRoster(Switch):
    def follow_roster(self, roster):
        pass


@pytest.fixture
def failures(monkeypatch):
    monkeypatch.setattr(Switch, "ends", {})
    monkeypatch.setattr(transport, "_WATCH_S", 0.02)

    def run(make_transport):
        try:
            asyncio.run(check_transport(make_transport, patience_s=0.3))
        except ConformanceError as error:
            return error.failures
        return {}

    return run


@pytest.mark.parametrize(
    ("make_transport", "checks"),
    [
        (Switch, set()),
        (ChecksOnlyTheChain, {"stranger as a member", "one member as another"}),
        (LetsMembersNameThemselves, {"one member as another"}),
        (IgnoresTheChain, {"another chain"}),
        (OneDatagramAMessage, {"sizes"}),
        (CutsLongMessages, {"sizes"}),
        (DeliversFromAThread, set(transport._CHECKS)),
        (QueuesForEver, {"dead peer"}),
        (RaisesWhenThePeerIsDown, {"restart", "dead peer", "close"}),
        (StaysOpen, {"dead peer", "close"}),
        (ReportsEveryoneConnected, {"every pair"}),
        (IgnoresTheRoster, {"newcomer"}),
    ],
)
def test_each_mistake_fails_its_own_checks(failures, make_transport, checks):
    assert set(failures(make_transport)) == checks
