"""The core's host for a program that has a loop of its own: no asyncio, and no thread."""

import logging
import math
import os
import secrets
import select
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Final, Protocol, Self, TypeVar

from wrbft.core import (
    Application,
    Ballot,
    Busy,
    CodecError,
    Core,
    Genesis,
    Ledger,
    Output,
    Saved,
    Settings,
    Status,
    Storage,
    Writes,
    decode,
    encode,
)
from wrbft.crypto import Signer
from wrbft.errors import InputError, WrbftError
from wrbft.firmware.link import DatagramLink, now_ms
from wrbft.home import Home, Keys
from wrbft.home.config import split_pin

_log = logging.getLogger(__name__)

_NOTICE_REPEAT_MS: Final = 10_000
_LONGEST_WAIT_MS: Final = 60_000


class _HasFileno(Protocol):
    def fileno(self) -> int: ...


File = TypeVar("File", bound=int | _HasFileno)


class BlockingNode:
    """One member of a chain, which moves only when its program calls `step`.

        while True:
            output = node.step()
            readable = node.wait([sensor])

    It keeps the host's contract for you, and logs the core's notices. It serves no HTTP. After a
    failure, of the storage for one, every call raises: open it again.
    """

    def __init__(
        self,
        genesis: Genesis,
        keys: Keys,
        application: type[Application],
        storage: Storage,
        link: DatagramLink,
        *,
        settings: Settings | None = None,
    ) -> None:
        self.ledger = Ledger(genesis, storage)
        """The final chain. Its head moves on as blocks are stored."""
        self.core = Core(
            genesis,
            Signer.unlisted(keys.bls).under(genesis.roster),
            application(genesis, keys.box_secret),
            storage,
            now_ms=now_ms(),
            seed=secrets.randbits(128),
            settings=settings,
        )
        """For its `roster`, `set_weight` and `submit_change`. Only this node may poll it."""
        self.core.use_stopwatch(now_ms)
        self.core.address_newcomers()
        self._storage, self._link = storage, link
        self._outputs: deque[Output] = deque()
        self._wake_ms = -math.inf
        self._noted_ms: dict[str, float] = {}
        self._is_sound = True

    @classmethod
    @contextmanager
    def open(
        cls,
        home: Home | str | os.PathLike[str],
        *,
        application: type[Application] | None = None,
        storage: Storage | None = None,
        first_start: bool = False,
        link: Callable[[Genesis, Keys, str], DatagramLink] = DatagramLink,
    ) -> Iterator[Self]:
        """Run the node of a home folder. What is not given is what the home says.

        A `storage` that is empty may have been wiped, so the node does not vote until its group has
        refilled it. `first_start` declares that it has never voted.
        """
        home = home if isinstance(home, Home) else Home(home)
        genesis, keys, config = home.genesis, home.keys, home.config
        application = home.application(application)
        with home.lock(), ExitStack() as stack:
            if storage is None:
                storage = stack.enter_context(home.open_store())
            elif not first_start and storage.load() == Saved():
                storage.save(Writes(Ballot(recovering=True)))
            ledger = Ledger(genesis, storage)
            if config.pin:
                _check_pin(config.pin, ledger)
            roster = ledger.epochs.current
            bound = stack.enter_context(closing(link(roster, keys, config.listen)))
            yield cls(genesis, keys, application, storage, bound, settings=config.settings)

    def submit(self, transaction: bytes) -> bytes:
        """Take a transaction and return its id. Raises `InvalidTransaction` or `PoolFull`.

        The id comes back in the `settled` or the `abandoned` of some `step`.
        """
        if type(transaction) is not bytes:
            raise TypeError("a transaction is bytes")
        self._stop_if_failed()
        while True:
            self._wake_ms = -math.inf
            with suppress(Busy):
                return self.core.submit([transaction])[0]
            self._outputs.append(self._work())

    def step(self) -> Output:
        """Read what has arrived, run the core, save and send, without waiting.

        All that the output says is stored.
        """
        return self._outputs.popleft() if self._outputs else self._work()

    @property
    def wait_ms(self) -> float:
        """How soon `step` is due, unless `fileno` becomes readable first."""
        return 0 if self._outputs else min(max(0, self._wake_ms - now_ms()), _LONGEST_WAIT_MS)

    def fileno(self) -> int:
        """For a program that waits with a `select` of its own."""
        return self._link.fileno()

    def wait(self, files: Sequence[File] = (), timeout_ms: float = math.inf) -> list[File]:
        """Sleep until `step` is due, a file is readable or the time is up. Returns those files."""
        wait_s = max(0, min(self.wait_ms, timeout_ms)) / 1000
        watched: list[int | _HasFileno] = [self._link, *files]
        readable, _, _ = select.select(watched, [], [], wait_s)
        return [file for file in files if file in readable]

    def status(self) -> Status:
        return self.core.status()

    def _work(self) -> Output:
        self._stop_if_failed()
        self._is_sound = False
        core, link, step_ms = self.core, self._link, now_ms()
        core.set_time(time.time() * 1000)
        for peer, data in link.receive():
            try:
                message = decode(data)
            except CodecError as error:
                self._note("message", f"dropped a message from node {peer}: {error}")
            else:
                core.receive(peer, message, step_ms)
        output = core.poll(step_ms)
        if output.writes:
            self._storage.save(output.writes)  # First: all that follows promises that it is stored.
            last = output.writes.commits[-1].head if output.writes.commits else self.ledger.head
            self.ledger.head = output.writes.installed or last
        link.follow_roster(core.roster)
        for peer, message in output.messages:
            link.send(peer, encode(message))
        self._wake_ms = min(output.wake_ms, link.flush())
        for notice in output.notices:
            self._note(notice.topic, notice.text, notice.error)
        self._is_sound = True
        return output

    def _stop_if_failed(self) -> None:
        if not self._is_sound:
            raise WrbftError("a step failed, so the node's memory may be ahead of its storage")

    def _note(self, topic: str, text: str, error: BaseException | None = None) -> None:
        """Others can provoke these, so each topic is logged only now and then."""
        if now_ms() >= self._noted_ms.get(topic, -math.inf) + _NOTICE_REPEAT_MS:
            self._noted_ms[topic] = now_ms()
            _log.warning("%s", text, exc_info=error)


def _check_pin(pin: str, ledger: Ledger) -> None:
    """This host checks no block as it comes, so the pinned one must be behind it."""
    height, pinned = split_pin(pin)
    if ledger.head.height < height:
        raise InputError(
            f"a blocking node cannot check a pin that its storage has not reached, at {height}: "
            "catch up as a `Node` first, or take the pin out of the configuration"
        )
    if (final := ledger.block(height)) and final.block.hash != pinned:
        raise InputError(f"the block at height {height} is not the pinned {pinned.hex()}")
