"""verify, export and recover on a store that is pruned, and in its second epoch."""

import asyncio
import json
import shutil
from dataclasses import replace

import pytest

from tests.net.rig import Register, approved, make_homes, outsider, running
from wrbft.cli.operating import export
from wrbft.core import Writes, codec
from wrbft.core.storage import Transfer
from wrbft.errors import InputError
from wrbft.home import Home, audit
from wrbft.storage.parts.summary import HEAD


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Heights 1 to 3, then 4 ends the epoch and sets a window of 3, then 5 to 8."""
    homes = make_homes(tmp_path_factory.mktemp("pruned"), application=Register)

    async def fill():
        async with running(homes, http=False) as [node]:
            for number in range(7):
                if number == 3:
                    await node.submit_change(approved(node.roster, homes, keep_blocks=3))
                await node.submit(b"key%d=value%d" % (number, number))

    asyncio.run(fill())
    return homes[0]


@pytest.fixture
def home(original, tmp_path):
    return Home(shutil.copytree(original.path, tmp_path / "home"))


def test_verify_says_what_it_cannot_cover(home, wrbft):
    status, found, _ = wrbft("verify", home.path, "--json")
    assert (status, found["height"], found["oldest_height"], found["epoch"]) == (0, 8, 6, 1)
    with home.read_store() as store:
        assert found["state"] == store.block(8).block.body.annex.state.hex()
    assert (
        "below height 6 are pruned, so the application was not run" in wrbft("verify", home.path)[1]
    )


def other_votes(data, store):
    final = store.block(7)
    return data.replace(final.certificate.votes.signature, final.block.header.signature)


def other_head(**changes):
    return lambda _, store: codec.pack(replace(store.head, proofs=(), **changes))


@pytest.mark.parametrize(
    ("table", "key", "change", "named"),
    [
        ("state", b"key0", lambda *_: b"forged", "state does not match its digest"),
        ("blocks", 6, lambda data, _: data.replace(b"value4", b"forged"), "height 6: the body"),
        ("blocks", 6, lambda _, store: codec.pack(store.block(7)), "height 6: the block is not"),
        ("blocks", 7, other_votes, "height 7: the body or the commit certificate"),
        ("ids", 7, lambda *_: bytes(range(32)), "height 7: the transaction index"),
        ("summary", HEAD, other_head(transactions=1), "not the one that its block vouches for"),
        ("summary", HEAD, other_head(randomness=bytes(32)), "not the one that its block"),
        (
            "proofs",
            0,
            lambda data, _: data[:-1] + bytes([data[-1] ^ 1]),
            "epoch 0 has ended is false",
        ),
    ],
)
def test_verify_catches_a_forgery(home, wrbft, table, key, change, named):
    with home.open_store() as store:
        store._database.put(table, [(key, change(store._database.get(table, key), store))])
    status, _, error = wrbft("verify", home.path)
    assert status == 1 and named in error


def test_verify_holds_though_the_window_passes_its_moment(home, monkeypatch):
    def read_store():
        moment = opened()
        store.save(Writes(transfer=Transfer(replace(store.head, height=99, oldest=97))))
        return moment

    opened = home.read_store
    monkeypatch.setattr(home, "read_store", read_store)
    with home.open_store() as store:
        found = audit(home)
    assert found.height == found.oldest_height == 8


def test_verify_of_a_node_that_is_fetching_a_snapshot(home):
    with home.open_store() as store:
        store.save(Writes(transfer=Transfer(replace(store.head, height=99, oldest=97))))
    found = audit(home)
    assert found.height == 8 and "is fetching a snapshot" in found.uncovered


def test_export_begins_with_the_oldest_block_and_refuses_an_older_one(home, wrbft):
    status, blocks, said = wrbft("export", home.path, "--json")
    assert (status, [(b["height"], b["epoch"]) for b in blocks]) == (0, [(6, 1), (7, 1), (8, 1)])
    assert "below height 6 are pruned" in said
    for flag in "--from", "--to":
        status, out, said = wrbft("export", home.path, flag, 5)
        assert (status, out) == (2, "") and "holds the blocks from height 6 on" in said


def test_export_fails_rather_than_leave_out_what_is_pruned_under_it(home, wrbft, monkeypatch):
    def document(*arguments):
        store.save(Writes(transfer=Transfer(replace(store.head, height=99, oldest=97))))
        return made(*arguments)

    made = export.block_document
    monkeypatch.setattr(export, "block_document", document)
    with home.open_store() as store:
        status, out, said = wrbft("export", home.path)
    assert (status, json.loads(out)["height"]) == (1, 6) and "pruned height 7" in said


def test_recover_names_the_epoch_and_what_is_pruned(home, wrbft):
    status, found, _ = wrbft("recover", home.path, "--json")
    assert (status, found["epoch"], found["oldest_height"], found["recovering"]) == (0, 1, 6, True)
    assert "no block below height 6" in wrbft("recover", home.path, "--no-majority")[1]


def test_another_genesis_is_noticed_without_the_first_block(home, wrbft):
    path = home.path / "genesis.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"name": "other"}))
    assert wrbft("verify", home.path)[0] == 1
    with pytest.raises(InputError, match="is not the genesis of the chain"):
        Home(home.path).open_store()


@pytest.mark.parametrize("name", ["cloud", "rsu-01"])
def test_the_home_of_a_key_that_the_genesis_lacks(home, wrbft, name):
    observer, _ = outsider(home, name)
    assert home.is_founder and not observer.is_founder
    assert "is not in the roster of epoch 0" in wrbft("recover", observer.path)[1]
    (observer.path / "keys.json").unlink()
    assert wrbft("verify", observer.path)[0] == wrbft("export", observer.path)[0] == 0
