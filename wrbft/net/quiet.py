"""Warnings that others can provoke at will, and so must not be able to flood the log with."""

import logging
import math
import time
from collections.abc import Hashable
from typing import Final

_REPEAT_S: Final = 60
_TOPICS: Final = 256
"""No more lines than this are written in that time, whatever their topics."""


class QuietLog:
    def __init__(self, logger: logging.Logger) -> None:
        self._logger = logger
        self._last_s: dict[Hashable, float] = {}

    def warn(self, topic: Hashable, message: str, *arguments: object) -> None:
        """Log at most once a minute on each topic."""
        if self._is_due(topic):
            self._logger.warning(message, *arguments)

    def error(
        self, topic: Hashable, cause: BaseException, message: str, *arguments: object
    ) -> None:
        """Likewise, with a traceback."""
        if self._is_due(topic):
            self._logger.error(message, *arguments, exc_info=cause)

    def _is_due(self, topic: Hashable) -> bool:
        now_s = time.monotonic()
        if now_s < self._last_s.get(topic, -math.inf) + _REPEAT_S:
            return False
        if len(self._last_s) >= _TOPICS:
            self._last_s = {key: s for key, s in self._last_s.items() if now_s < s + _REPEAT_S}
        if len(self._last_s) >= _TOPICS:
            return False
        self._last_s[topic] = now_s
        return True
