"""Conformance suites for your own `Application`, `Storage` or `Transport`, with no test runner.

It may import `net`, `storage` and what lies below them.
"""

from wrbft.testing.application import check_application
from wrbft.testing.report import ConformanceError
from wrbft.testing.storage import check_storage
from wrbft.testing.transport import check_transport

__all__ = ["ConformanceError", "check_application", "check_storage", "check_transport"]
