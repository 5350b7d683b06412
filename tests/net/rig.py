"""Nodes in the test's own process, on real sockets and stores."""

import asyncio
import functools
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

from wrbft.core import Application, Change, Handover, Rejected
from wrbft.home import Home, Keys, create_cluster, placements
from wrbft.home.cluster import free_ports
from wrbft.net import Node

DEADLINE_S = 60


class Register(Application):
    """`key=value` sets a key once; `key=` deletes it."""

    name = "register"

    def check(self, transaction):
        if b"=" not in transaction:
            raise Rejected("expected key=value")

    def apply(self, transaction, state):
        key, _, value = transaction.partition(b"=")
        if not value:
            state.delete(key)
        elif state.get(key) is not None:
            raise Rejected("the key is taken")
        else:
            state.put(key, value)

    def query(self, name, request, ledger):
        value = ledger.state.get(request)
        if value is None:
            raise Rejected(f"no such key for {name}")
        return value


def in_loop(test):
    """Run an async test on a loop of its own."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        asyncio.run(asyncio.wait_for(test(*args, **kwargs), 4 * DEADLINE_S))

    return run


async def until(condition):
    """Poll a function, plain or async, until it gives something true."""
    async with asyncio.timeout(DEADLINE_S):
        while True:
            found = condition()
            if found := (await found if asyncio.iscoroutine(found) else found):
                return found
            await asyncio.sleep(0.01)


def make_homes(folder, nodes=1, groups=1, **options):
    return create_cluster(folder / "cluster", placements(nodes, groups), **options)


@asynccontextmanager
async def running(homes, **options):
    async with AsyncExitStack() as stack:
        yield [await stack.enter_async_context(Node.open(home, **options)) for home in homes]


def edit_config(home, old, new):
    path = home.path / "node.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return type(home)(home.path)


def outsider(model, name, group=0):
    """A home that the genesis does not name, and the member that it would be."""
    keys, (http, address) = Keys.generate(), (f"127.0.0.1:{port}" for port in free_ports(2))
    config = replace(model.config, id=name, http=http)
    home = Home.create(model.path.parent / f"outsider-{http[-5:]}", keys, config, model.genesis)
    return home, keys.member(id=name, group=group, address=address, http=f"http://{http}")


def approved(roster, homes, **what):
    """A change, signed by each of these homes."""
    change = Change.of(roster, **what)
    signers = [change.applied_to(roster).roster.signer(home.keys.bls) for home in homes]
    shares = {signer.index: signer.sign(change.statement(roster)) for signer in signers}
    return Handover.of(roster, change, shares)
