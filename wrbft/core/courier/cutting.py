"""Cutting payloads out of an encoded message, and putting them back.

It works on bytes, since a payload may lie at any depth, even within a log entry that must arrive
exactly as it was written. Whatever is cut, splicing gives back the same bytes.
"""

import hashlib
import re
from collections.abc import Container, Mapping
from typing import Final

from wrbft.core import limits
from wrbft.core.courier.messages import Cut, Label

_PAYLOAD: Final = re.compile(rb"\xc4\x20.{32}(?:\xc5(..)|\xc6(....))", re.DOTALL)
"""How msgpack begins a batch's payload: the hash of the batch before, and a long string's size."""


def digest_of(data: bytes | memoryview) -> bytes:
    return hashlib.sha256(data).digest()


def cut(data: bytes, held: Container[bytes]) -> tuple[bytes, tuple[Cut, ...]]:
    """What is left without the payloads whose digests are held, and where each belongs."""
    view, parts, cuts = memoryview(data), [], list[Cut]()
    copied = left = at = 0
    while len(cuts) < limits.LABEL_CUTS and (found := _PAYLOAD.search(data, at)):
        start = found.end()
        end = start + int.from_bytes(found[1] or found[2])
        if end > len(data):
            at = start
            continue
        if end - start > limits.INLINE_BYTES and (digest := digest_of(view[start:end])) in held:
            parts.append(view[copied:start])
            left, copied = left + start - copied, end
            cuts.append(Cut(left, end - start, digest))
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
