"""The libraries that only some files need. A node's firmware is installed without them."""

from collections.abc import Iterator
from contextlib import contextmanager

from wrbft.errors import WrbftError


class MissingLibrary(WrbftError):
    """Not an `InputError`: nothing is wrong with the file, and no other reading is to be tried."""


@contextmanager
def needing(package: str, purpose: str) -> Iterator[None]:
    """Import inside this, at the place of use."""
    try:
        yield
    except ImportError:
        raise MissingLibrary(f"reading {purpose} needs `pip install {package}`") from None
