import asyncio
import os
import ssl
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import pytest

from tests.net.rig import in_loop, make_homes, until
from wrbft.home import Keys
from wrbft.home.address import split_address
from wrbft.net import TcpTransport, limits
from wrbft.net.links.link import greeting
from wrbft.net.links.tls import make_context


class Inbox:
    def __init__(self):
        self.messages, self.downs = [], []

    def deliver(self, peer, data):
        self.messages.append((peer, data))

    def link_down(self, peer):
        self.downs.append(peer)


@asynccontextmanager
async def started(home, genesis=None):
    transport, inbox = TcpTransport(genesis or home.genesis, home.keys), Inbox()
    await transport.start(inbox)
    try:
        yield transport, inbox
    finally:
        await transport.close()


def frame(data):
    return len(data).to_bytes(4) + data


async def call(home, context):
    return await asyncio.open_connection(*split_address(home.member.address), ssl=context)


async def is_hung_up_on(home, context, data):
    """Send bytes to a node's port, and return what came back before it closed the connection."""
    with suppress(OSError):
        reader, writer = await call(home, context)
        try:
            writer.write(data)
            return await reader.read()
        finally:
            writer.close()
    return b""


@pytest.fixture
def homes(tmp_path):
    return make_homes(tmp_path, 3)


@in_loop
async def test_messages_of_every_size_arrive_whole_and_links_come_back(homes):
    sizes = [1, 16_380, 16_384, 65_536, 1_000_000, 3, limits.FRAME_BYTES]
    messages = list(map(os.urandom, sizes))
    async with started(homes[0]) as (first, heard):
        for _ in range(2):
            async with started(homes[1]) as (second, inbox):
                await until(lambda: first.connected() == {1} and second.connected() == {0})
                for message in messages:
                    first.send(1, message)
                first.send(2, b"to a node that is down")
                await until(lambda: len(inbox.messages) == len(messages))
                assert inbox.messages == [(0, message) for message in messages]
                heard.downs.clear()
            await until(lambda: heard.downs and not first.connected())
            assert set(heard.downs) == {1}


@in_loop
async def test_nobody_outside_the_genesis_gets_anywhere(homes, caplog):
    genesis, member = homes[0].genesis, homes[1].keys
    hello = greeting(genesis.chain_id) + frame(b"let me in")
    anonymous = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    anonymous.check_hostname, anonymous.verify_mode = False, ssl.CERT_NONE
    old = make_context(genesis, member, server=False)
    old.minimum_version = old.maximum_version = ssl.TLSVersion.TLSv1_2
    stranger = make_context(genesis, Keys.generate(), server=False)
    itself = make_context(genesis, homes[0].keys, server=False)
    async with started(homes[0]) as (_, inbox):
        for context in (stranger, anonymous, old, itself, None):
            assert genesis.chain_id not in await is_hung_up_on(homes[0], context, hello)
        assert inbox.messages == inbox.downs == []

        _, writer = await call(homes[0], make_context(genesis, member, server=False))
        writer.write(hello)
        assert await until(lambda: inbox.messages) == [(1, b"let me in")]
        writer.close()
    assert caplog.text.count("closed the link from") == 1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda hello: greeting(bytes(32)), "it has another genesis"),
        (
            lambda hello: b"wrbft\1" + hello[7:39],
            "its links have version 1, and ours at least 2: it runs an older release",
        ),
        (lambda hello: b"wrbft\4\3", "its links have at least version 3, and ours 2"),
        (lambda hello: b"GET /", "it does not speak this protocol"),
    ],
)
@in_loop
async def test_a_member_with_another_greeting_is_refused_by_name(homes, caplog, change, reason):
    genesis = homes[0].genesis
    context = make_context(genesis, homes[1].keys, server=False)
    async with started(homes[0]) as (_, inbox):
        await is_hung_up_on(homes[0], context, change(greeting(genesis.chain_id)) + frame(b"a"))
        await until(lambda: f"from 'rsu-02': {reason}" in caplog.text)
        assert not inbox.messages


@in_loop
async def test_one_member_cannot_answer_for_another(homes, caplog):
    first, second, third = homes[0].genesis.members
    swapped = replace(
        homes[0].genesis, members=(first, second, replace(third, address=second.address))
    )
    async with started(homes[0]) as (transport, _), started(homes[2], swapped):
        await until(lambda: "to 'rsu-02': its certificate is not the one" in caplog.text)
        assert not transport.connected()


@in_loop
async def test_a_member_at_anothers_address_is_sent_none_of_its_messages(homes, caplog):
    genesis, heard = homes[0].genesis, []

    async def greet_and_listen(reader, writer):
        writer.write(greeting(genesis.chain_id))
        with suppress(OSError):
            heard.append(await reader.read(1))
        writer.close()

    context = make_context(genesis, homes[2].keys, server=True)
    address = split_address(homes[1].member.address)
    async with (
        await asyncio.start_server(greet_and_listen, *address, ssl=context),
        started(homes[0]) as (transport, _),
    ):
        transport.send(1, b"for rsu-02 alone")
        await until(lambda: any(heard) or "to 'rsu-02': its certificate is not" in caplog.text)
    assert not any(heard)


@in_loop
async def test_a_later_release_that_still_speaks_this_version_is_understood(homes):
    genesis = homes[0].genesis
    hello = b"wrbft\x09\x02" + greeting(genesis.chain_id)[7:]
    async with started(homes[0]) as (_, inbox):
        _, writer = await call(homes[0], make_context(genesis, homes[1].keys, server=False))
        writer.write(hello + b"\x7f\0\0\x03new" + frame(b"old"))
        assert await until(lambda: inbox.messages) == [(1, b"old")]
        writer.close()


@in_loop
async def test_scenario_19_a_frame_over_the_limit_is_refused_by_writer_and_reader(homes, caplog):
    genesis = homes[0].genesis
    context = make_context(genesis, homes[1].keys, server=False)
    async with started(homes[0]) as (transport, inbox):
        with pytest.raises(ValueError, match="over the limit"):
            transport.send(1, bytes(limits.FRAME_BYTES + 1))
        header = (limits.FRAME_BYTES + 1).to_bytes(4)
        await is_hung_up_on(homes[0], context, greeting(genesis.chain_id) + header + frame(b"a"))
        await until(lambda: "over the limit" in caplog.text)
        assert not inbox.messages


@in_loop
async def test_idle_strangers_are_bounded_and_lock_no_member_out(homes, monkeypatch):
    monkeypatch.setattr(limits, "HANDSHAKE_S", 1000)
    async with started(homes[0]) as (first, _):
        idle = [await call(homes[0], None) for _ in range(limits.HANDSHAKES + 10)]
        for reader, _ in idle[:10]:
            assert await reader.read() == b""
        async with started(homes[1]):
            await until(first.connected)
        for _, writer in idle:
            writer.close()


@in_loop
async def test_a_peer_that_reads_nothing_costs_a_bounded_queue_and_stalls_nobody(homes):
    genesis, stuck = homes[0].genesis, []

    def greet_and_stall(_, writer):
        writer.write(greeting(genesis.chain_id))
        writer.transport.pause_reading()
        stuck.append(writer)

    context = make_context(genesis, homes[2].keys, server=True)
    address = split_address(homes[2].member.address)
    server = await asyncio.start_server(greet_and_stall, *address, ssl=context)
    async with started(homes[0]) as (sender, _), started(homes[1]) as (_, inbox):
        await until(lambda: sender.queued_bytes().keys() == {1, 2})
        for count in range(1, 31):
            for peer in (2, 1):
                sender.send(peer, bytes(2**20))
            await until(lambda count=count: len(inbox.messages) == count)
        waiting_bytes = sender._peers[2].outgoing.queued_bytes()
        assert 0 <= waiting_bytes - limits.SEND_QUEUE_BYTES <= 2**20 + 4
        assert sender.queued_bytes()[2] > waiting_bytes
    server.close()
    for writer in stuck:
        writer.transport.abort()


@in_loop
async def test_a_silent_link_is_closed_and_an_idle_one_is_not(homes, monkeypatch):
    monkeypatch.setattr(limits, "SILENCE_S", 0.2)
    genesis = homes[0].genesis
    async with started(homes[0]) as (first, inbox), started(homes[1]):
        await until(first.connected)
        for _ in range(2):
            context = make_context(genesis, homes[2].keys, server=False)
            await is_hung_up_on(homes[0], context, greeting(genesis.chain_id))
        await until(lambda: inbox.downs == [2, 2])
        assert (first.connected(), inbox.messages) == ({1}, [])
