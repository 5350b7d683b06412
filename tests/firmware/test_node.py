"""Blocking nodes, stepped in turn in the test's own thread."""

import os
import socket
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest

from wrbft import InputError, WrbftError
from wrbft.core import Application, Change, Handover, InvalidTransaction, Rejected, Settings
from wrbft.firmware import BlockingNode, DatagramLink
from wrbft.home import Home, Keys, create_cluster, placements
from wrbft.home.cluster import free_ports
from wrbft.storage import MemoryStorage

QUICK = Settings(heartbeat_ms=50, election_ms=150, resend_ms=100)


class Register(Application):
    name = "register"

    def check(self, transaction):
        if transaction.startswith(b"slow"):
            time.sleep(0.04)
        if b"=" not in transaction:
            raise Rejected("expected key=value")

    def admit(self, transaction, state):
        pass

    def apply(self, transaction, state):
        key, value = transaction.split(b"=")
        state.put(key, value)


def run_until(nodes, found):
    end_s = time.monotonic() + 60
    while time.monotonic() < end_s:
        if result := found([node.step() for node in nodes]):
            return result
        nodes[0].wait(nodes[1:], min(node.wait_ms for node in nodes))
    raise TimeoutError


def settle(nodes, transaction):
    nodes[0].submit(transaction)
    return run_until(nodes, lambda outputs: outputs[0].settled)[0]


@contextmanager
def running(folder, count, **options):
    homes = create_cluster(folder, placements(count, count), application=Register, settings=QUICK)
    with ExitStack() as stack:
        opening = (BlockingNode.open(home, application=Register, **options) for home in homes)
        yield homes, list(map(stack.enter_context, opening))


def test_blocks_carry_the_clock_and_an_applications_fault_is_logged(tmp_path, caplog):
    with running(tmp_path, 2) as (_, nodes):
        began_ms = int(time.time() * 1000)
        assert settle(nodes, b"slow=1").outcome == "accepted"
        assert began_ms <= nodes[0].ledger.head.time_ms <= time.time() * 1000
        faulty = settle(nodes, b"a=b=c")
        assert faulty.outcome == "rejected"
        assert faulty.id.hex() in caplog.text and "too many values to unpack" in caplog.text
        with pytest.raises(InvalidTransaction, match="expected key=value"):
            nodes[0].submit(b"malformed")


def test_the_chain_goes_on_under_a_new_roster(tmp_path):
    with running(tmp_path, 3) as (homes, nodes):
        genesis = homes[0].genesis
        change = Change.of(genesis, remove=[2], groups=2)
        after, statement = change.applied_to(genesis).roster, change.statement(genesis)
        shares = {i: after.signer(home.keys.bls).sign(statement) for i, home in enumerate(homes)}
        nodes[0].core.submit_change(Handover.of(genesis, change, shares))
        run_until(nodes, lambda _: all(node.status().epoch == 1 for node in nodes))
        assert nodes[0].ledger.receipt(settle(nodes[:2], b"a=1").id).verify(genesis)
        assert nodes[2].status().role == "observer"


def test_nothing_is_sent_before_it_is_saved_or_after_a_save_failed(tmp_path):
    sent = []

    class Failing(MemoryStorage):
        def save(self, writes):
            raise OSError("the flash is worn out")

    class Watched(DatagramLink):
        def send(self, peer, message):
            sent.append(message)

    [home, _] = create_cluster(tmp_path, placements(2, 1), settings=QUICK)
    with BlockingNode.open(home, storage=Failing(), first_start=True, link=Watched) as node:
        poll, output = node.core.poll, node.step()
        writes = replace(output.writes, entries_from=1)
        node.core.poll = lambda now_ms: replace(poll(now_ms), writes=writes, messages=[(1, None)])
        sent.clear()
        with pytest.raises(OSError, match="worn out"):
            node.step()
        for call in node.step, lambda: node.submit(b"more"):
            with pytest.raises(WrbftError, match="a step failed"):
                call()
    assert sent == []


def test_a_pin_is_never_passed_over(tmp_path):
    with running(tmp_path, 1) as ([home], [node]):
        settle([node], b"a=1")
        first = node.ledger.head.hash.hex()
    config = next(home.path.glob("*.toml"))
    unpinned = config.read_text()

    def start(pin):
        config.write_text(unpinned.replace('# pin = ""', f'pin = "{pin}"'))
        with BlockingNode.open(Home(home.path), application=Register):
            pass

    start(f"1:{first}")
    for pin, cause in (f"2:{first}", "has not reached"), (f"1:{'0' * 64}", "not the pinned"):
        with pytest.raises(InputError, match=cause):
            start(pin)


def test_waiting_ends_when_a_file_is_readable(tmp_path):
    with running(tmp_path, 1) as (_, [node]):
        reading, writing = os.pipe()
        assert node.wait([reading], 0) == []
        os.write(writing, b"x")
        assert node.wait([reading]) == [reading]
        os.close(reading), os.close(writing)


def test_a_link_names_why_it_cannot_start_and_outlives_a_peers_bad_address(tmp_path):
    home, _ = create_cluster(tmp_path, placements(2, 2))
    with pytest.raises(InputError, match="box_key is not in the roster"):
        DatagramLink(home.genesis, Keys.generate())
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", port := free_ports(1)[0]))
        with pytest.raises(InputError, match=r"cannot take datagrams at .* in use"):
            DatagramLink(home.genesis, home.keys, f"127.0.0.1:{port}")
    ours, theirs = home.genesis.members
    link = DatagramLink(
        replace(home.genesis, members=(ours, replace(theirs, address=""))), home.keys
    )
    link.send(1, b"to nowhere")
    link.flush()
    assert link.connected() == link.receive() == []
    link.close()
