"""What uploads, previews, searches and fetches return."""

from dataclasses import dataclass, field

from wrbft.core import Receipt
from wrbft.files import Record
from wrbft.sharing.client.history import DataRequest


@dataclass(frozen=True, slots=True)
class Upload:
    """What became of one record."""

    rsu: str
    receipt: Receipt | None
    """Checked against the genesis. None if the RSU's inspection kept the record back."""
    reason: str | None
    """What the inspection found wrong, or None if the record was stored."""
    new: bool = field(default=True, compare=False)
    """False if the chain had it already."""

    @property
    def address(self) -> bytes | None:
        """The storage address, which is the transaction's id. Every RSU can serve it."""
        return self.receipt.id if self.receipt else None


@dataclass(frozen=True, slots=True)
class Opening:
    """What a grant would open: all that is uploaded in its scope, and these stored records."""

    grant: DataRequest
    records: int
    kinds: tuple[str, ...]
    hours: tuple[int, int] | None
    """The first and the last in which one of them was measured."""


@dataclass(frozen=True, slots=True)
class Stored:
    """A record on the chain: its public label, its proven receipt, and what could be read."""

    owner: bytes
    area: str
    hour: int
    kinds: tuple[str, ...]
    receipt: Receipt
    record: Record | None = None
    """The kinds that were granted. None in a search, and where the owner stored rubbish."""

    @property
    def address(self) -> bytes:
        return self.receipt.id


@dataclass(frozen=True, slots=True)
class Expired:
    """The records that RSUs have ceased to serve: those that meet either bound."""

    stored_before_s: int | None
    """Unix time, by the authority's retention period."""
    below_height: int | None
    """By the blocks that the chain keeps."""
