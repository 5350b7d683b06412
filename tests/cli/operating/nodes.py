"""Real nodes, with their stores, links and ports, on the test's own event loop."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

from wrbft.core import Evidence, Writes
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import PREPARE, Subject, Vote
from wrbft.net import Client, Node

DEADLINE_S = 60


class Nodes:
    def __init__(self, homes):
        self.homes = homes
        self.running = {}
        self._stacks = {}

    async def start(self, *indices):
        for index in indices:
            self._stacks[index] = stack = AsyncExitStack()
            self.running[index] = await stack.enter_async_context(Node.open(self.homes[index]))

    async def stop(self, *indices):
        for index in indices:
            del self.running[index]
            await self._stacks.pop(index).aclose()

    async def status_until(self, index, condition):
        async with Client(self.homes[index].url) as client, asyncio.timeout(DEADLINE_S):
            while not condition(status := await client.status()):
                await asyncio.sleep(0.05)
        return status

    async def healthy(self):
        for index in self.running:
            await self.status_until(index, lambda status: status["health"]["state"] == "healthy")


@asynccontextmanager
async def running(homes):
    nodes = Nodes(homes)
    try:
        await nodes.start(*range(len(homes)))
        await nodes.healthy()
        yield nodes
    finally:
        await nodes.stop(*nodes.running)


def store_double_vote(witness, culprit):
    """Put into a stopped node's store two votes that another really signed."""
    genesis = culprit.genesis
    signer = genesis.roster.signer(culprit.keys.bls)
    subjects = [Subject(PREPARE, 7, 1, bytes([filler]) * 32) for filler in (0xAA, 0xBB)]
    votes = [Vote(s, culprit.index, signer.sign(statements.for_vote(genesis, s))) for s in subjects]
    with witness.open_store() as store:
        store.save(Writes(evidence=[Evidence(*votes)]))
