"""The node that users run: a host, with the links, routes and chores that its home names."""

import asyncio
import os
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Self

from wrbft.core import Application, Storage
from wrbft.home import Home
from wrbft.net.host.host import Host
from wrbft.net.host.upkeep import narrate, scrub, tend
from wrbft.net.links.tcp import TcpTransport
from wrbft.net.links.transport import Transport


class Node(Host):
    """One node of a chain. It runs inside `async with`, on the loop that entered it.

    `Node.open` builds one from a home folder. A failure of the storage stops it: calls then
    raise `NodeStopped`, and `wait` raises the failure itself.
    """

    @classmethod
    @asynccontextmanager
    async def open(
        cls,
        home: Home | str | os.PathLike[str],
        *,
        application: type[Application] | None = None,
        storage: Storage | None = None,
        transport: Transport | None = None,
        http: bool = True,
        trace: str | os.PathLike[str] | None = None,
        follow: Sequence[str] = (),
        pin: str = "",
        archive: bool = False,
    ) -> AsyncIterator[Self]:
        """Run the node of a home folder. What is not given is what the home says.

        `trace` names a file to append the protocol's steps to. `follow` has URLs to learn the
        chain from, besides the home's, and `pin` the `HEIGHT:HASH` of a block that it must hold.
        An `archive` keeps every block.
        """
        home = home if isinstance(home, Home) else Home(home)
        genesis, keys, config = home.genesis, home.keys, home.config
        application = home.application(application)
        async with AsyncExitStack() as stack:
            stack.enter_context(home.lock())
            own_store = None
            if storage is None:
                storage = own_store = stack.enter_context(home.open_store(archive=archive or None))
            if transport is None:
                transport = TcpTransport(genesis, keys, config.listen)
            node = cls(
                genesis,
                keys,
                application,
                storage,
                transport,
                settings=config.settings,
                trace=trace,
                follow=(*([follow] if isinstance(follow, str) else follow), *config.follow),
                pin=pin or config.pin,
                name=config.id,
            )
            await stack.enter_async_context(node)
            if http:
                from wrbft.net.api.server import serve

                await stack.enter_async_context(serve(node, home))
                # Stopping the node first answers the clients that wait, so the server can close.
                stack.callback(node._end)
            chores = [narrate(node, home), *([scrub(node, own_store)] if own_store else [])]
            chores += [tend(node, node.parts.disk)] if node.parts.disk else []
            for chore in chores:
                stack.callback(asyncio.create_task(chore).cancel)
            yield node
