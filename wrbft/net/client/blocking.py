"""The client of a whole chain, for programs without an event loop."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any, Self, TypeVar

from wrbft.core import Genesis, Receipt, Settled
from wrbft.errors import InputError
from wrbft.net.client.chain import ChainClient
from wrbft.net.client.client import Unavailable

T = TypeVar("T")


class BlockingClient:
    """A `ChainClient`, with its arguments and its methods, whose calls return when they are done.

    It runs in a thread of its own, so any thread may call it, and so may a notebook's cell.
    Use it in `with`, or `close` it.
    """

    def __init__(
        self,
        nodes: Genesis | str | Sequence[str],
        *,
        genesis: Genesis | None = None,
        verify: bool = True,
        timeout_s: float = 30,
        patience_s: float = 3,
    ) -> None:
        self._client = ChainClient(
            nodes, genesis=genesis, verify=verify, timeout_s=timeout_s, patience_s=patience_s
        )
        self._loop, self._closed = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="wrbft client", daemon=True)
        self._lock, self._is_open = threading.Lock(), True
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Drop the connections, and end the thread and any call that another thread waits in."""
        with self._lock:
            if self._is_open and self._thread.is_alive():
                self._loop.call_soon_threadsafe(self._closed.set)
            self._is_open = False
        self._thread.join()

    @property
    def roster(self) -> Genesis | None:
        """The latest that has been proved to this client, or None without a genesis."""
        return self._client.roster

    def submit(self, transaction: bytes) -> Settled:
        """Wait until a transaction is final. One that the chain holds gets its first outcome."""
        return self._wait(lambda: self._client.submit(transaction))

    def bulk(self, transactions: Sequence[bytes]) -> list[Settled]:
        """Submit up to 2,000 at once. A node takes all or none."""
        return self._wait(lambda: self._client.bulk(transactions))

    def receipt(self, transaction_id: bytes) -> Receipt | None:
        """A receipt that `verify(genesis)` takes, or None if the nodes asked do not hold the id."""
        return self._wait(lambda: self._client.receipt(transaction_id))

    def block(self, height: int, *, data: bool = False) -> dict[str, Any] | None:
        """A block's JSON, with `data` its transactions' bytes too. None if it is yet to come."""
        return self._wait(lambda: self._client.block(height, data=data))

    def query(self, name: str, request: bytes = b"") -> bytes:
        """Ask the application at some node, whose state may trail the chain."""
        return self._wait(lambda: self._client.query(name, request))

    def status(self) -> dict[str, Any]:
        """What the first node to answer says of itself. Its `node` says which that was."""
        return self._wait(self._client.status)

    def follow(
        self, height: int = 1, *, data: bool = False
    ) -> Generator[dict[str, Any], None, None]:
        """Yield each block from a height on, once and in order, through any change of node."""
        # The loop closes the stream when this generator is dropped, or else when it ends itself.
        stream = self._client.follow(height, data=data)
        while True:
            yield self._wait(stream.__anext__)

    def _wait(self, call: Callable[[], Awaitable[T]]) -> T:
        async def run() -> T:
            return await call()

        with self._lock:
            if not self._is_open:
                raise InputError("the client is closed")
            if not self._thread.is_alive():
                raise InputError("the client's thread did not survive a fork: make a new client")
            future = asyncio.run_coroutine_threadsafe(run(), self._loop)
        try:
            return future.result()
        except CancelledError:
            raise Unavailable("the client was closed during the call") from None
        finally:
            future.cancel()  # after Ctrl-C

    def _serve(self) -> None:
        async def serve() -> None:
            await self._closed.wait()
            calls = asyncio.all_tasks() - {asyncio.current_task()}
            for call in calls:
                call.cancel()
            await asyncio.gather(*calls, return_exceptions=True)
            await self._client.close()

        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(serve())
