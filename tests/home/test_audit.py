import asyncio
import base64
import hashlib
import json
import shutil
from dataclasses import replace

import pytest

from tests.net.rig import Register, make_homes, running
from wrbft.cli import main
from wrbft.core import Rejected, Writes, codec
from wrbft.core.storage import Transfer
from wrbft.home import AuditFailed, Home, audit
from wrbft.storage.parts.summary import HEAD

TRANSACTIONS = [b"a=first", b"b=second", b"a=taken", b"b="]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    homes = make_homes(tmp_path_factory.mktemp("audit"), application=Register)

    async def fill():
        async with running(homes, http=False) as [node]:
            for transaction in TRANSACTIONS:
                await node.submit(transaction)

    asyncio.run(fill())
    return homes[0]


@pytest.fixture
def home(original, tmp_path):
    return Home(shutil.copytree(original.path, tmp_path / "home"))


def rewrite(home, table, key, change):
    """Change a row and give it the right checksum, as a forger would."""
    with home.open_store() as store:
        store._database.put(table, [(key, change(store._database.get(table, key)))])


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def test_verify_needs_no_secret_and_changes_nothing(home, capsys):
    (home.path / "keys.json").unlink()
    before = home.store_path.read_bytes()
    assert main(["verify", str(home.path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["height"], found["transactions"], len(found["head"])) == (4, 4, 64)
    assert home.store_path.read_bytes() == before


def test_any_byte_of_a_block_changed_in_the_file_is_named_by_height(home):
    with home.read_store() as store:
        block = codec.pack(store.block(3))
    file = home.store_path.read_bytes()
    start = file.index(block)
    for at in range(start, start + len(block), 23):
        home.store_path.write_bytes(flipped(file, at))
        with pytest.raises(AuditFailed, match=r"height 3\b"):
            audit(home)


@pytest.mark.parametrize("stride", [13, pytest.param(1, marks=pytest.mark.slow)])
def test_a_changed_byte_is_caught_even_with_a_matching_checksum(home, stride):
    with home.read_store() as store:
        block = codec.pack(store.block(3))
    for at in range(0, len(block), stride):
        rewrite(home, "blocks", 3, lambda _, at=at: flipped(block, at))
        with pytest.raises(AuditFailed, match=r"height 3\b"):
            audit(home)


def test_every_copy_of_a_transaction_in_the_file_is_checked(home, capsys):
    file, at, copies = home.store_path.read_bytes(), -1, 0
    while (at := file.find(b"b=second", at + 1)) >= 0:
        home.store_path.write_bytes(flipped(file, at))
        assert main(["verify", str(home.path), "--json"]) == 1
        assert json.loads(capsys.readouterr().out)["ok"] is False
        copies += 1
    assert copies >= 2


@pytest.mark.parametrize(
    ("table", "key", "change", "named"),
    [
        ("state", b"a", lambda _: b"forged", "state at key b'a'"),
        ("state", b"z", lambda _: b"", "state at key b'z'"),
        ("ids", 2, lambda data: flipped(data, 31), "transaction index"),
        ("blocks", 5, lambda _: b"", "height 5 lies above the head"),
    ],
)
def test_what_is_derived_from_the_blocks_must_match_them(home, table, key, change, named):
    rewrite(home, table, key, change)
    with pytest.raises(AuditFailed, match=named):
        audit(home)


def test_a_false_head_is_caught(home):
    with home.open_store() as store:
        forged = replace(store.head, transactions=9)
    rewrite(home, "summary", HEAD, lambda _: codec.pack(forged))
    with pytest.raises(AuditFailed, match="height 4: the stored head"):
        audit(home)


def test_an_application_with_other_outcomes_is_caught(home):
    class Lenient(Register):
        def apply(self, transaction, state):
            pass

    with pytest.raises(AuditFailed, match="height 1: the state is not"):
        audit(home, Lenient)


def test_a_stricter_check_does_not_judge_certified_blocks(home):
    class Strict(Register):
        def check(self, transaction):
            raise Rejected("nothing passes today")

    assert audit(home, Strict) == audit(home)


def test_a_state_that_has_drifted_is_named_with_its_digest(home):
    sound = audit(home).state.hex()
    rewrite(home, "state", b"a", lambda _: b"drifted")
    with pytest.raises(AuditFailed, match=f"its digest is (?!{sound})[0-9a-f]{{64}} at height 4"):
        audit(home)


def test_another_genesis_fails_the_audit_and_starts_no_node(home, capsys):
    path = home.path / "genesis.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"name": "other"}))
    assert main(["verify", str(home.path)]) == 1
    assert "height 1: the block does not link" in capsys.readouterr().err
    with pytest.raises(ValueError, match="is not the genesis of the chain"):
        Home(home.path).open_store()


def test_a_missing_store_or_home_is_no_empty_ledger(home, capsys):
    home.store_path.unlink()
    assert main(["verify", str(home.path)]) == 1
    assert not home.store_path.exists()
    assert main(["verify", str(home.path.parent)]) == 2
    assert f"try {home.path}" in capsys.readouterr().err


def test_export_begins_later_if_the_oldest_block_goes_as_it_starts(home, capsys, monkeypatch):
    def read_store(*arguments, **options):
        moment = opened(*arguments, **options)
        store.save(Writes(transfer=Transfer(replace(store.head, height=9, oldest=3))))
        return moment

    opened = Home.read_store
    monkeypatch.setattr(Home, "read_store", read_store)
    with home.open_store() as store:
        assert main(["export", str(home.path), "--json"]) == 0
    out, said = capsys.readouterr()
    assert [each["height"] for each in json.loads(out)] == [3, 4] and "below height 3" in said


def test_recover_tells_an_emptied_archive_what_it_needs(home, capsys):
    config = home.path / "node.toml"
    config.write_text(f"archive = true\n{config.read_text()}")
    assert main(["recover", str(home.path), "--discard"]) == 0
    assert "only another archive" in capsys.readouterr().out


def test_export_gives_every_transaction_with_its_outcome(home, capsys):
    assert main(["export", str(home.path), "--transactions"]) == 0
    lines = list(map(json.loads, capsys.readouterr().out.splitlines()))
    assert [base64.b64decode(line["data"]) for line in lines] == TRANSACTIONS
    assert [line["id"] for line in lines] == [hashlib.sha256(t).hexdigest() for t in TRANSACTIONS]
    assert [line.get("reason") for line in lines] == [None, None, "the key is taken", None]

    assert main(["export", str(home.path), "--from", "2", "--to", "3", "--json"]) == 0
    second, third = json.loads(capsys.readouterr().out)
    assert (third["parent"], third["data"]) == (second["hash"], [lines[2]["data"]])
    assert main(["export", str(home.path), "--from", "9", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == []
