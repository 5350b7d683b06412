"""Conformance suites for a `Storage` or a `Transport` of your own. They need no test runner.

It may import `net`, `storage` and what lies below them.
"""

from wrbft.testing.report import ConformanceError
from wrbft.testing.storage import check_storage
from wrbft.testing.transport import check_transport

__all__ = ["ConformanceError", "check_storage", "check_transport"]
