"""A key-value store. Transactions, queries and answers are JSON, so `curl` is a whole client."""

import itertools
import json
from collections.abc import Mapping
from typing import Any, Final

from wrbft.core import Application, Ledger, Rejected, State, StateView

_KEY_BYTES: Final = 1024
_DEPTH: Final = 64
_TTL_MS: Final = 2**52
_SCAN_ITEMS: Final = 1000
_SCAN_BYTES: Final = 1024 * 1024
_SWEPT_KEYS: Final = 128
_FIELDS: Final = {
    "put": ({"key", "value"}, {"ttl_ms", "nonce"}),
    "delete": ({"key"}, {"nonce"}),
    "cas": ({"key", "expect", "value"}, {"ttl_ms", "nonce"}),
}
"""Of each operation, those that it needs and those that it may have."""
_EXAMPLE: Final = '{"op": "put", "key": "bridge", "value": "icy"}'

# The state: b"v" key -> expiry (8 bytes, 0 for never) and the value's JSON;
# b"x" expiry key -> nothing; b"due" -> a time before which nothing expires.
_VALUE: Final = b"v"
_EXPIRY: Final = b"x"
_DUE: Final = b"due"


class KeyValue(Application):
    """Put, delete, compare-and-set, get and scan, with keys that expire by block time.

    Anyone who reaches a node may write any key.
    """

    name = "kv"

    def check(self, transaction: bytes) -> None:
        _operation(transaction)

    def apply(self, transaction: bytes, state: State) -> None:
        operation = _operation(transaction)
        key = operation["key"].encode()
        if operation["op"] == "cas":
            found = _live(state.get(_VALUE + key), state)
            if (found[8:] if found else b"null") != _text(operation["expect"]):
                raise Rejected("the key has another value" if found else "the key is not set")
        _remove(key, state)
        if operation.get("value") is not None:
            expires_ms = state.time_ms + operation["ttl_ms"] if "ttl_ms" in operation else 0
            expiry = expires_ms.to_bytes(8)
            state.put(_VALUE + key, expiry + _text(operation["value"]))
            if expires_ms:
                state.put(_EXPIRY + expiry + key, b"")
                state.put(_DUE, min(expiry, state.get(_DUE) or expiry))
        _sweep(state)

    def query(self, name: str, request: bytes, ledger: Ledger) -> bytes:
        state = ledger.state
        if name == "get":
            key = _object(request, '{"key": "bridge"}', {"key"}, set())["key"]
            answer = _item(key, _live(state.get(_VALUE + key.encode()), state))
        elif name == "scan":
            allowed = {"prefix", "start", "limit"}
            answer = _scan(_object(request or b"{}", '{"prefix": "b"}', set(), allowed), state)
        else:
            raise Rejected(f"the kv application has the queries get and scan, not {name!r}")
        return _text({**answer, "height": state.height, "time_ms": state.time_ms}) + b"\n"


def _scan(request: Mapping[str, Any], state: StateView) -> dict[str, object]:
    prefix, start = (_VALUE + request.get(each, "").encode() for each in ("prefix", "start"))
    items: list[object] = []
    room_bytes, most = _SCAN_BYTES, min(request.get("limit", 100), _SCAN_ITEMS)
    for key, stored in state.scan(prefix, start):
        if len(items) == most or room_bytes <= 0:
            return {"items": items, "next": key[1:].decode()}
        room_bytes -= len(key) + len(stored) + 64
        if _live(stored, state):
            items.append(_item(key[1:].decode(), stored))
    return {"items": items, "next": None}


def _item(key: str, stored: bytes | None) -> dict[str, object]:
    if stored is None:
        return {"key": key, "value": None, "expires_ms": None}
    return {"key": key, "value": json.loads(stored[8:]), "expires_ms": _expires_ms(stored) or None}


def _expires_ms(stored: bytes) -> int:
    return int.from_bytes(stored[:8])


def _live(stored: bytes | None, state: StateView) -> bytes | None:
    return None if stored and 0 < _expires_ms(stored) <= state.time_ms else stored


def _remove(key: bytes, state: State) -> None:
    if stored := state.get(_VALUE + key):
        state.delete(_VALUE + key)
        if _expires_ms(stored):
            state.delete(_EXPIRY + stored[:8] + key)


def _sweep(state: State) -> None:
    """Each write clears away more expired keys than it can add, so they do not pile up."""
    due = state.get(_DUE)
    if due is None or int.from_bytes(due) > state.time_ms:
        return
    state.delete(_DUE)
    for count, (entry, _) in enumerate(
        list(itertools.islice(state.scan(_EXPIRY), _SWEPT_KEYS + 1))
    ):
        if count == _SWEPT_KEYS or int.from_bytes(entry[1:9]) > state.time_ms:
            state.put(_DUE, entry[1:9])
            return
        _remove(entry[9:], state)


def _operation(transaction: bytes) -> dict[str, Any]:
    operation = _json(transaction, _EXAMPLE)
    name = operation.get("op")
    if not isinstance(name, str) or name not in _FIELDS:
        raise Rejected(f'"op" must be put, delete or cas, as in {_EXAMPLE}')
    needed, optional = _FIELDS[name]
    _check_fields(operation, needed | {"op"}, optional)
    if name == "put" and operation["value"] is None:
        raise Rejected('"value" may be anything but null; to remove a key, use delete')
    return operation


def _object(data: bytes, example: str, needed: set[str], optional: set[str]) -> dict[str, Any]:
    found = _json(data, example)
    _check_fields(found, needed, optional)
    return found


def _json(data: bytes, example: str) -> dict[str, Any]:
    try:
        found = json.loads(data.decode("utf-8-sig"))
        _refuse_depth(found)
        _text(found)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise Rejected(f"expected a JSON object in UTF-8, such as {example}")
    return found


def _refuse_depth(value: object) -> None:
    """Where the parser would run out of stack differs between versions of Python."""
    level = [value]
    for _ in range(_DEPTH):
        nested = (each for each in level if isinstance(each, dict | list))
        level = [x for each in nested for x in (each.values() if isinstance(each, dict) else each)]
        if not level:
            return
    raise Rejected(f"the JSON is nested more than {_DEPTH} deep")


def _check_fields(found: Mapping[str, Any], needed: set[str], optional: set[str]) -> None:
    if missing := needed - found.keys():
        raise Rejected(f'"{min(missing)}" is missing')
    if unknown := found.keys() - needed - optional:
        known = ", ".join(sorted(needed | optional))
        raise Rejected(f"{min(unknown)[:40]!r} is not a field here: use {known}")
    for name in ("key", "prefix", "start"):
        text = found.get(name, "")
        if not isinstance(text, str) or len(text.encode()) > _KEY_BYTES:
            raise Rejected(f'"{name}" must be text of at most {_KEY_BYTES} bytes')
    for name in ("ttl_ms", "limit"):
        if type(number := found.get(name, 1)) is not int or not 1 <= number <= _TTL_MS:
            raise Rejected(f'"{name}" must be a positive whole number')


def _text(value: object) -> bytes:
    """One spelling for each value. It refuses NaN, infinity and half a surrogate pair."""
    options: dict[str, Any] = {"sort_keys": True, "allow_nan": False, "ensure_ascii": False}
    return json.dumps(value, separators=(",", ":"), **options).encode()
