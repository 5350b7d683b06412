"""What the commands that run until they are stopped have in common."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from wrbft.home import Home

_LAST_WORDS_FILE = "stopped.txt"
_LAST_WORDS_BYTES = 2000


def run_until_stopped(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Run `work`, and cancel it at SIGTERM, SIGHUP or Ctrl-C so that it can clean up."""

    async def main() -> None:
        task = asyncio.create_task(work())

        def stop() -> None:
            # A second signal must not cut the cleaning up short.
            if not task.cancelling():
                task.cancel()

        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                asyncio.get_running_loop().add_signal_handler(number, stop)
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()

    asyncio.run(main())


def leave_last_words(home: Home, words: str) -> None:
    """Say why a node stopped by itself, for `wrbft status`. No words take the last ones back."""
    path = home.path / _LAST_WORDS_FILE
    # The reason may well be that the disk takes no more.
    with suppress(OSError):
        if words:
            path.write_bytes(f"{words}\n".encode(errors="replace"))
        else:
            path.unlink()


def read_last_words(home: Home) -> str:
    with suppress(OSError), (home.path / _LAST_WORDS_FILE).open("rb") as file:
        return file.read(_LAST_WORDS_BYTES).decode(errors="replace").strip()
    return ""
