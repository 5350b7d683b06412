"""Warnings that others can provoke at will, and so must not be able to flood the log with."""

import logging
import math
import time
from collections.abc import Hashable
from typing import Final

_REPEAT_S: Final = 60


class QuietLog:
    """It writes no more than `topics` lines in a minute, whatever they are about."""

    def __init__(self, logger: logging.Logger, topics: int = 256) -> None:
        self._logger, self._topics = logger, topics
        self._last_s: dict[Hashable, float] = {}

    def warn(self, topic: Hashable, message: str, *arguments: object) -> None:
        """Log at most once a minute on each topic."""
        if self.is_due(topic):
            self._logger.warning(message, *arguments)

    def error(
        self, topic: Hashable, cause: BaseException, message: str, *arguments: object
    ) -> None:
        """Likewise, with a traceback."""
        if self.is_due(topic):
            self._logger.error(message, *arguments, exc_info=cause)

    def is_due(self, topic: Hashable) -> bool:
        now_s = time.monotonic()
        if now_s < self._last_s.get(topic, -math.inf) + _REPEAT_S:
            return False
        self._last_s.pop(topic, None)
        if len(self._last_s) >= self._topics:
            oldest = next(iter(self._last_s))
            if now_s < self._last_s[oldest] + _REPEAT_S:
                return False
            del self._last_s[oldest]
        self._last_s[topic] = now_s
        return True
