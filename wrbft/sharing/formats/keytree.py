"""Keys that open one scope and nothing beside it.

For each kind and area an owner has a binary tree over the hours, and one more for each kind
"anywhere". A node's key yields those of its children and no other, so a grant is the few nodes
that cover its hours, and it serves for records that do not exist yet.
"""

from collections.abc import Iterator, Mapping
from hashlib import blake2b
from typing import Final, NamedTuple

from wrbft.sharing.formats.scope import HOUR_BITS, KINDS, Scope

TREE_KEY_BYTES: Final = 16
ANYWHERE: Final = ""

_CACHED_KEYS: Final = 4096


class _Node(NamedTuple):
    kind: str
    area: str
    level: int
    number: int


class KeyTree:
    """The keys under some nodes: all of them for the owner, a scope's for a requester."""

    def __init__(self, owner: bytes, nodes: Mapping[_Node, bytes], root: bytes | None) -> None:
        self._owner = owner
        self._nodes = nodes
        self._root = root
        self._cache: dict[_Node, bytes | None] = {}

    @staticmethod
    def owned(owner: bytes, root: bytes) -> "KeyTree":
        return KeyTree(owner, {}, root)

    @staticmethod
    def granted(owner: bytes, scope: Scope, keys: bytes) -> "KeyTree":
        """The inverse of `export`."""
        split = (keys[at : at + TREE_KEY_BYTES] for at in range(0, len(keys), TREE_KEY_BYTES))
        return KeyTree(owner, dict(zip(_cover(scope), split, strict=True)), None)

    def export(self, scope: Scope) -> bytes:
        """The owner's keys for a scope."""
        return b"".join(self._key(node) or b"" for node in _cover(scope))

    def leaf(self, kind: str, area: str, hour: int) -> bytes | None:
        """The key of one hour, or None if it is under none of the nodes held."""
        return self._key(_Node(kind, area, 0, hour))

    def _key(self, node: _Node) -> bytes | None:
        if node in self._nodes:
            return self._nodes[node]
        if node not in self._cache:
            kind, area, level, number = node
            if level < HOUR_BITS:
                parent = self._key(_Node(kind, area, level + 1, number >> 1))
                step = bytes([number & 1])
            else:
                parent, step = self._root, bytes([KINDS.index(kind)]) + area.encode()
            if len(self._cache) >= _CACHED_KEYS:
                self._cache.clear()
            self._cache[node] = parent and derive(parent, b"tree", self._owner + step)
        return self._cache[node]


def derive(key: bytes, use: bytes, data: bytes, size_bytes: int = TREE_KEY_BYTES) -> bytes:
    """Keyed BLAKE2b, with a personalisation for each use."""
    return blake2b(data, key=key, person=b"wrbft " + use, digest_size=size_bytes).digest()


def _cover(scope: Scope) -> Iterator[_Node]:
    for kind in scope.kinds:
        for area in scope.areas or (ANYWHERE,):
            for level, number in scope.spans():
                yield _Node(kind, area, level, number)
