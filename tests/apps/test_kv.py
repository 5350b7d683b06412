"""The key-value application."""

import json

import pytest

from tests.core.world import World
from wrbft.apps import KeyValue
from wrbft.core import InvalidTransaction, Rejected


class Store:
    def __init__(self):
        self.world = World([1], KeyValue)
        [self.unit] = self.world.units

    def write(self, op, key, **fields):
        nonce = self.unit.status.height
        return self.unit.commit(
            json.dumps({"op": op, "key": key, "nonce": nonce, **fields}).encode()
        )

    def ask(self, name, **request):
        application = KeyValue(self.world.genesis)
        return json.loads(application.query(name, json.dumps(request).encode(), self.unit.ledger))

    def get(self, key):
        return self.ask("get", key=key)["value"]


@pytest.fixture
def store():
    return Store()


@pytest.mark.parametrize("value", ["glätte ❄", 0, False, "", [1, {"b": 1.5}]])
def test_put_get_and_delete(store, value):
    store.write("put", "brücke", value=value)
    assert store.get("brücke") == value
    store.write("delete", "brücke")
    assert store.get("brücke") is None and not list(store.unit.storage.items(b""))


def test_compare_and_set(store):
    assert store.write("cas", "bay", expect="red", value="x").reason == "the key is not set"
    assert store.write("cas", "bay", expect=None, value={"a": 1, "b": 2}).reason is None
    assert store.write("cas", "bay", expect=None, value="x").reason == "the key has another value"
    assert store.write("cas", "bay", expect={"b": 2, "a": 1}, value=None).reason is None
    assert store.get("bay") is None


def test_a_key_expires_by_block_time_and_is_cleared_away(store):
    store.write("put", "lease", value=1, ttl_ms=5000)
    store.write("put", "renewed", value=1, ttl_ms=5000)
    store.write("put", "renewed", value=2, ttl_ms=60_000)
    store.world.wait(6000)
    assert store.get("lease") == 1
    assert store.write("cas", "lease", expect=1, value=2).reason == "the key is not set"
    assert [item["key"] for item in store.ask("scan")["items"]] == ["renewed"]
    store.world.wait(60_000)
    store.write("delete", "anything")
    assert not list(store.unit.storage.items(b""))


def test_a_scan_comes_in_pages(store):
    for key in "a", "b1", "b2", "b3", "c":
        store.write("put", key, value=key)
    page = store.ask("scan", prefix="b", limit=2)
    rest = store.ask("scan", prefix="b", start=page["next"])
    assert [item["value"] for item in page["items"] + rest["items"]] == ["b1", "b2", "b3"]
    assert rest["next"] is None


@pytest.mark.parametrize(
    ("transaction", "cause"),
    [
        (b"hello", 'such as {"op": "put"'),
        (b"[" * 5000, "a JSON object"),
        (b'{"op": "put", "key": "\\ud800", "value": 1}', "UTF-8"),
        (b'{"op": "put", "key": "k", "value": NaN}', "a JSON object"),
        (b'{"value": ' + b"[" * 70 + b"]" * 70 + b"}", "nested more than 64"),
        (b'{"op": ["put"]}', "put, delete or cas"),
        (b'{"op": "put", "key": "k"}', '"value" is missing'),
        (b'{"op": "put", "key": 1, "value": 1}', '"key" must be text'),
        (b'{"op": "put", "key": "k", "value": null}', "use delete"),
        (b'{"op": "put", "key": "k", "value": 1, "ttl": 1}', "'ttl' is not a field"),
        (b'{"op": "put", "key": "k", "value": 1, "ttl_ms": 0}', "positive whole number"),
    ],
)
def test_bad_input_is_refused_with_its_cause(store, transaction, cause):
    with pytest.raises(InvalidTransaction, match=cause):
        store.unit.submit(transaction)


def test_a_bad_query_is_too(store):
    with pytest.raises(Rejected, match="get and scan"):
        store.ask("put")
    with pytest.raises(Rejected, match='"key" is missing'):
        store.ask("get")
