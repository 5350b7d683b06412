"""Cutting payloads out of an encoded message, and putting them back.

It works on bytes, since a payload may lie at any depth, even within a log entry that must arrive
exactly as it was written. Whatever is cut, splicing gives back the same bytes.
"""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Final

from wrbft.core import limits
from wrbft.core.courier.messages import Cut, Label

Finder = Callable[[memoryview], bytes | None]
"""Gives the digest of these bytes, if they are held as a parcel."""

STRIPE_COUNTS: Final = 1, 2, 4, 8
_PAYLOAD: Final = re.compile(rb"\xc4\x20.{32}(?:\xc5(..)|\xc6(....))", re.DOTALL)
"""How msgpack begins a batch's payload: the hash of the batch before, and a long string's size."""


def digest_of(data: bytes | memoryview) -> bytes:
    return hashlib.sha256(data).digest()


def stripes(payload: memoryview, count: int) -> Iterator[memoryview]:
    """A large payload spreads as several parcels, so that relays work on it side by side."""
    size_bytes = len(payload)
    for index in range(count):
        yield payload[index * size_bytes // count : (index + 1) * size_bytes // count]


def held_stripes(payload: memoryview, find: Finder) -> list[tuple[bytes, int]]:
    """The digest and the size of each of a payload's parcels, if all of them are held."""
    for count in STRIPE_COUNTS:
        if len(payload) // count > limits.INLINE_BYTES:
            found = [(name, len(each)) for each in stripes(payload, count) if (name := find(each))]
            if len(found) == count:
                return found
    return []


def cut(data: bytes, find: Finder) -> tuple[bytes, tuple[Cut, ...]]:
    """What is left without the payloads that are held, and where each belongs."""
    view, parts, cuts = memoryview(data), [], list[Cut]()
    copied = left = at = 0
    while len(cuts) + STRIPE_COUNTS[-1] <= limits.LABEL_CUTS and (
        found := _PAYLOAD.search(data, at)
    ):
        start = found.end()
        end = start + int.from_bytes(found[1] or found[2])
        if end > len(data):
            at = start
            continue
        if named := held_stripes(view[start:end], find):
            parts.append(view[copied:start])
            left, copied = left + start - copied, end
            cuts += [Cut(left, size_bytes, digest) for digest, size_bytes in named]
        at = end
    return b"".join([*parts, view[copied:]]) if cuts else data, tuple(cuts)


def size_of(label: Label) -> int:
    """Of the whole message."""
    return len(label.rest) + sum(each.size_bytes for each in label.cuts)


def is_sound(label: Label) -> bool:
    offsets = [each.offset for each in label.cuts]
    sizes = {(each.digest, each.size_bytes) for each in label.cuts}
    return (
        0 < len(offsets) <= limits.LABEL_CUTS
        and all(size_bytes > limits.INLINE_BYTES for _, size_bytes in sizes)
        and offsets == sorted(offsets)
        and offsets[-1] <= len(label.rest)
        and size_of(label) <= limits.MESSAGE_BYTES
        and len(sizes) == len({digest for digest, _ in sizes})
    )


def splice(label: Label, parcels: Mapping[bytes, bytes]) -> bytes:
    parts, at = [], 0
    for each in label.cuts:
        parts += [label.rest[at : each.offset], parcels[each.digest]]
        at = each.offset
    return b"".join([*parts, label.rest[at:]] if label.rest else parts[1::2])
