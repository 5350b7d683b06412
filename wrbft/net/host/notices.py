"""Writing what the core wants its operator to know into the log, without flooding it."""

import logging
from collections.abc import Sequence
from typing import Final

from wrbft.core import Notice
from wrbft.net.quiet import QuietLog

_log = logging.getLogger(__name__)

_NAMED_FAILURES: Final = 2000
"""In a minute. A stranger who has found a bug in the application must not fill the disk."""


class Notices:
    """Each transaction that the application fails on is named. Tracebacks are not repeated."""

    def __init__(self) -> None:
        self._quiet, self._failures = QuietLog(_log), QuietLog(_log, _NAMED_FAILURES)

    def write(self, notices: Sequence[Notice]) -> None:
        for notice in notices:
            if notice.topic != "application":
                # The first word tells one kind from another, where the rest has numbers in it.
                self._quiet.warn((notice.topic, notice.text.partition(" ")[0]), "%s", notice.text)
            elif (error := notice.error) is None:
                self._failures.warn(notice.text, "%s", notice.text)
            elif self._failures.is_due(notice.text):
                is_new = self._quiet.is_due(_origin(error))
                kind, details = type(error).__name__, error if is_new else None
                _log.error("%s with %s", notice.text, kind, exc_info=details)


def _origin(error: BaseException) -> tuple[object, ...]:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    return type(error), trace and (trace.tb_frame.f_code, trace.tb_lineno)
