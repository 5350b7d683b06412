"""What the commands that run until they are stopped have in common."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from typing import Any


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
