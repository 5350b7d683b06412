"""What couriers say to each other. A parcel is any run of bytes, known by its SHA-256."""

from dataclasses import dataclass, field

from wrbft.core.codec import Hash


@dataclass(frozen=True, slots=True)
class Cut:
    """A parcel belongs at `offset` of what is left."""

    offset: int
    size_bytes: int
    digest: Hash


@dataclass(frozen=True, slots=True)
class Label:
    """An encoded message with parcels cut out of it. The message may be a label itself."""

    lane: int
    """Unless it is 0, the message keeps its place among the sender's others of that lane."""
    rest: bytes = field(repr=False)
    cuts: tuple[Cut, ...]
    age_ms: int
    """How long the sender has had the youngest of the parcels."""


@dataclass(frozen=True, slots=True)
class Piece:
    number: int
    digest: Hash
    size_bytes: int
    """Of the whole parcel."""
    offset: int
    data: bytes = field(repr=False)
    onward: tuple[int, ...]
    """On a parcel's first piece: the nodes to which the receiver is to pass it on."""
    is_urgent: bool


@dataclass(frozen=True, slots=True)
class Ping:
    """Bare, it measures a round trip. Padded, it measures the sender's uplink."""

    number: int
    padding: bytes = field(repr=False)


@dataclass(frozen=True, slots=True)
class Ack:
    """For pieces and pings, with the state of the sender's own uplink."""

    numbers: tuple[int, ...]
    times_ms: tuple[float, ...]
    """When each came. That tells the way there from the way back, which has a queue of its own."""
    rate_bytes_s: int
    """0 until it has been measured."""
    queue_ms: int
    load_percent: int


@dataclass(frozen=True, slots=True)
class Pull:
    digests: tuple[Hash, ...]


@dataclass(frozen=True, slots=True)
class Missed:
    """The relays did not bring this parcel to `node`. It retraces the parcel's path."""

    digest: Hash
    node: int


CourierMessage = Label | Piece | Ping | Ack | Pull | Missed
