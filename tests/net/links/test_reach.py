"""Which links a node keeps, and what it does when hosts and networks misbehave."""

import asyncio
import socket
import threading
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from tests.net.links.test_tcp import Inbox, started
from tests.net.rig import in_loop, make_homes, until
from wrbft.core import Change
from wrbft.home import Keys
from wrbft.home.address import split_address
from wrbft.home.cluster import free_ports
from wrbft.net import TcpTransport, limits


@pytest.fixture(autouse=True)
def quick_checks(monkeypatch):
    monkeypatch.setattr(limits, "SILENCE_S", 0.4)


def readdressed(genesis, addresses):
    members = enumerate(genesis.members)
    moved = (replace(each, address=addresses.get(i, each.address)) for i, each in members)
    return replace(genesis, members=tuple(moved))


async def arrives(sender, peer, inbox, data):
    def has_arrived():
        sender.send(peer, data)
        return data in (message for _, message in inbox.messages)

    await until(has_arrived)


@in_loop
async def test_links_follow_the_group_and_the_number_of_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "KEPT_PEERS", 3)
    monkeypatch.setattr(limits, "IDLE_LINK_S", 0.3)
    homes = make_homes(tmp_path, 12, 3)

    def has_settled(links):
        return len(first.queued_bytes()) == links and first.connected() == others

    async with AsyncExitStack() as stack:
        ends = [await stack.enter_async_context(started(home)) for home in homes]
        (first, heard), others = ends[0], set(range(1, 12))
        await until(lambda: has_settled(3 + 2))

        for number, (end, _) in enumerate(ends[4:], 4):
            end.own_leader = lambda number=number: 6 if number < 8 else 0
        # The third group names a node of another, and is not believed.
        await until(lambda: first.leaders() == {1: 6})

        # One message is enough: it waits for its link, which goes again once it is idle.
        far = min(others - first.queued_bytes().keys())
        first.send(far, b"on demand")
        assert await until(lambda: ends[far][1].messages) == [(0, b"on demand")]
        await until(lambda: has_settled(3 + 2))
        assert heard.downs == ends[far][1].downs == []

        # It learns of the death and the return of a node that it has no link with, or had one.
        for dead in (min(others - first.queued_bytes().keys()), max(first.queued_bytes())):
            await ends[dead][0].close()
            await until(lambda dead=dead: first.connected() == others - {dead})
            await stack.enter_async_context(started(homes[dead]))
            await until(lambda: has_settled(3 + 2))


@in_loop
async def test_a_peer_that_only_this_node_cannot_reach_is_not_called_connected(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(limits, "KEPT_PEERS", 0)
    homes = make_homes(tmp_path, 8, 2)
    astray = readdressed(homes[0].genesis, {7: f"127.0.0.1:{free_ports(1)[0]}"})
    async with AsyncExitStack() as stack:
        for home in homes[4:]:
            await stack.enter_async_context(started(home))
        first, heard = await stack.enter_async_context(started(homes[0], astray))
        await until(lambda: first.connected() >= {4, 5, 6})
        first.send(7, b"lost")
        await until(lambda: first.connected() == {4, 5, 6})
        assert not heard.messages


@pytest.mark.parametrize("forgotten", [{"out", "back"}, {"out"}, {"back"}])
@in_loop
async def test_scenario_44_a_link_that_a_middlebox_forgets_is_dialled_again(tmp_path, forgotten):
    homes, flows, writers = make_homes(tmp_path, 2), [], []

    async def carry(way, lost, reader, writer):
        with suppress(OSError):
            while data := await reader.read(4096):
                if way not in lost:
                    writer.write(data)

    async def relay(near_reader, near_writer):
        flows.append(lost := set())
        far_reader, far_writer = await asyncio.open_connection(*target)
        writers.extend((near_writer, far_writer))
        ways = (
            carry("out", lost, near_reader, far_writer),
            carry("back", lost, far_reader, near_writer),
        )
        await asyncio.gather(*ways)

    target = split_address(homes[1].member.address)
    box = await asyncio.start_server(relay, "127.0.0.1", 0)
    through = readdressed(homes[0].genesis, {1: f"127.0.0.1:{box.sockets[0].getsockname()[1]}"})
    async with started(homes[1]) as (_, inbox), started(homes[0], through) as (first, heard):
        await arrives(first, 1, inbox, b"before")
        before = len(flows)
        flows[-1].update(forgotten)
        await until(lambda: len(flows) > before)
        await arrives(first, 1, inbox, b"after")
        assert 1 in heard.downs
    box.close()
    for writer in writers:
        writer.close()


def test_scenario_45_slow_names_hold_up_neither_live_peers_nor_the_end(tmp_path, monkeypatch):
    homes, real, asked, released = (
        make_homes(tmp_path, 42),
        socket.getaddrinfo,
        [],
        threading.Event(),
    )
    monkeypatch.setattr(limits, "KEPT_PEERS", len(homes))

    def resolve(host, *arguments, **options):
        if host.startswith("down"):
            asked.append(host)
            released.wait(60)
            raise socket.gaierror(socket.EAI_AGAIN, "no answer")
        # Its first address is one where nothing listens.
        hosts = ["127.0.0.2", "127.0.0.1"] if host == "up.test" else [host]
        return [found for each in hosts for found in real(each, *arguments, **options)]

    names = {index: f"down-{index % 39}.test:1" for index in range(1, 41)}
    names[41] = homes[41].member.address.replace("127.0.0.1", "up.test")

    @in_loop
    async def scenario():
        genesis = readdressed(homes[0].genesis, names)
        async with started(homes[41]) as (_, inbox), started(homes[0], genesis) as (first, _):
            await arrives(first, 41, inbox, b"by name")

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    try:
        scenario()
        waiting = [each for each in threading.enumerate() if "_ask" in each.name]
        assert len(waiting) == len(set(asked)) == len(asked) == 39
        assert all(each.daemon for each in waiting)
    finally:
        released.set()


@in_loop
async def test_scenario_50_a_twin_is_named_and_shut_out_and_a_restart_is_not(tmp_path, caplog):
    homes = make_homes(tmp_path, 2)
    async with started(homes[0]) as (first, inbox):
        for life in range(3):
            async with started(homes[1]) as (second, _):
                await arrives(second, 0, inbox, b"%d" % life)
        assert "twin" not in caplog.text

        async with started(homes[1]) as (second, _):
            await until(first.connected)
            twin = TcpTransport(homes[1].genesis, homes[1].keys, f"127.0.0.1:{free_ports(1)[0]}")
            await twin.start(Inbox())
            try:
                await until(lambda: "'rsu-01' says that this node, 'rsu-02', has a" in caplog.text)
                assert "'rsu-02' has a twin" in caplog.text and first.twins() == [1]
                await arrives(second, 0, inbox, b"the original")
                for _ in range(30):
                    twin.send(0, b"the twin")
                    await asyncio.sleep(0.01)
                assert (1, b"the twin") not in inbox.messages
            finally:
                await twin.close()


def under_the_name_of(keys, other):
    """The same keys, with a certificate that bears another's name."""
    name = x509.load_der_x509_certificate(other.tls_certificate).subject
    key = serialization.load_der_private_key(keys.tls_key, None)
    days = datetime(2000, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, *days).sign(key, None)
    return replace(keys, tls_certificate=certificate.public_bytes(serialization.Encoding.DER))


@in_loop
async def test_newcomers_are_reached_and_unusable_ones_harm_nobody(tmp_path, caplog):
    homes, address = make_homes(tmp_path, 2), f"127.0.0.1:{free_ports(1)[0]}"
    genesis, keys = homes[0].genesis, under_the_name_of(Keys.generate(), homes[1].keys)
    added = [
        keys.member(id="namesake", group=0, address=address),
        replace(Keys.generate().member(id="rubbish", group=0), tls_certificate=b"rubbish"),
        Keys.generate().member(id="nowhere", group=0, address="\0:x"),
    ]
    roster = Change.of(genesis, add=added).applied_to(genesis)
    newcomer, heard = TcpTransport(genesis, keys), Inbox()
    async with started(homes[0]) as (first, inbox):
        await newcomer.start(heard)
        try:
            for each in (first, newcomer):
                each.follow_roster(roster)
            first.send(3, b"lost")
            first.send(4, b"lost")
            await arrives(first, 2, heard, b"welcome")
            await arrives(newcomer, 0, inbox, b"thanks")
            async with started(homes[1]) as (second, _):
                await arrives(second, 0, inbox, b"still a member")
        finally:
            await newcomer.close()
    assert {(2, b"thanks"), (1, b"still a member")} == set(inbox.messages)
    assert "'rubbish' has no usable tls_certificate" in caplog.text


@in_loop
async def test_a_newcomer_takes_over_the_address_of_the_node_that_it_replaces(tmp_path, caplog):
    homes, keys = make_homes(tmp_path, 2), Keys.generate()
    genesis, member = (
        homes[0].genesis,
        keys.member(id="new", group=0, address=homes[1].member.address),
    )
    roster = Change.of(genesis, add=[member], remove=[1]).applied_to(genesis)
    newcomer, returned, heard = (
        TcpTransport(genesis, keys),
        TcpTransport(genesis, homes[1].keys),
        Inbox(),
    )
    async with started(homes[0]) as (first, _), AsyncExitStack() as stack:
        stack.push_async_callback(newcomer.close)
        stack.push_async_callback(returned.close)
        await newcomer.start(heard)
        async with started(homes[1]):
            for each in (first, newcomer, returned):
                each.follow_roster(roster)
        assert "already in use; trying again" in caplog.text
        await arrives(first, 2, heard, b"at the old address")
        await returned.start(Inbox())
