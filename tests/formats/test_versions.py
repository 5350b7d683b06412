"""A newer version of each format is refused by name, and the file is left as it is."""

import json
import re
import sqlite3
from contextlib import closing

import msgpack
import pytest

from tests.formats.links import read_link
from tests.formats.samples import CODECS, CURRENT, copy_cluster, expected
from wrbft import InputError
from wrbft.cli import main
from wrbft.cli.operating.public_file import read_public
from wrbft.cli.operating.roster.change_file import read_change
from wrbft.core import CodecError, Receipt, Rejected, trace
from wrbft.home import read_genesis
from wrbft.sharing import Identity, Sharing
from wrbft.sharing.learning.samples import SampleStore

NEWER = r"version (is )?9\b.*reads (version |1 to )[12]"
READERS = {name: read for name, (_, read) in CODECS.items()} | {"receipt": Receipt.from_bytes}


@pytest.fixture
def home(tmp_path):
    return copy_cluster(CURRENT, "sharing", tmp_path)[0]


def make_newer(file):
    """With a key that this release does not know, which must not be the complaint."""
    if ".sqlite" in file.name:
        with closing(sqlite3.connect(file)) as database:
            database.execute("PRAGMA user_version = 9")
    elif file.suffix == ".toml":
        file.write_text(file.read_text().replace("version = 1", "novel = 1\nversion = 9"))
    else:
        file.write_text(json.dumps({"novel": 1, **json.loads(file.read_text()), "version": 9}))
    return file.read_bytes()


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize("rest", [(0, []), (), (99, "novel", [1.5, None])])
def test_an_envelope(name, rest):
    with pytest.raises(CodecError, match=f"the {name} has format {NEWER}"):
        READERS[name](msgpack.packb((9, *rest)))


def test_the_link_is_as_documented_and_refuses_a_newer_one():
    chain_id = bytes(range(32))
    stream = b"wrbft\x02\x02" + chain_id + bytes(8) + b"\0\0\0\x02hi" + b"\0\0\0\0" + b"\0\0\0\x01!"
    assert read_link(chain_id, [stream])[1] == [b"hi", b"!"]
    link, messages = read_link(chain_id, [stream.replace(b"wrbft\x02\x02", b"wrbft\x03\x03")])
    assert link.fault.startswith("its links have at least version 3, and ours 2") and not messages


@pytest.mark.parametrize("name", ["genesis.json", "keys.json", "node.toml", "store.sqlite"])
def test_a_file_of_a_home(home, name, capsys):
    content = make_newer(home.path / name)
    assert main(["node", str(home.path)]) == 2
    assert re.search(f"{name}: .*{NEWER}", capsys.readouterr().err)
    assert (home.path / name).read_bytes() == content


def test_the_applications_version(home, capsys):
    file = home.path / "genesis.json"
    file.write_text(json.dumps({**json.loads(file.read_text()), "application_version": 3}))
    assert main(["node", str(home.path)]) == 2
    assert "'sharing' version 3, not 'sharing' version 2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("source", "read"),
    [
        ("public.json", read_public),
        ("sharing/owner.key", Identity.load),
        ("pruned/change.json", read_change),
    ],
)
def test_a_key_file(source, read, tmp_path):
    file = tmp_path / "file"
    file.write_bytes((CURRENT / source).read_bytes())
    make_newer(file)
    with pytest.raises(InputError, match=f"file: .*{NEWER}"):
        read(file)


def test_a_clouds_state(tmp_path):
    file = tmp_path / "cloud.sqlite"
    SampleStore(file, b"reader").close()
    make_newer(file)
    with pytest.raises(InputError, match=f"cloud.sqlite: .*{NEWER}"):
        SampleStore(file, b"reader")


def test_a_sharing_transaction_and_query():
    application = Sharing(read_genesis(CURRENT / "sharing" / "genesis.json"))
    for row in expected(CURRENT, "sharing")["transactions"]:
        with pytest.raises(Rejected, match="version 2; this release reads version 1"):
            application.check(b"\x02" + bytes.fromhex(row["bytes"])[1:])
    for name in ("search", "trail", "model", "receipts"):
        with pytest.raises(Rejected, match=NEWER):
            application.query(name, msgpack.packb((9, 0)), None)


def test_a_trace(tmp_path, capsys):
    header = trace.header(read_genesis(CURRENT / "log" / "genesis.json"))
    (tmp_path / "trace.jsonl").write_text(trace.lines([{**header, "version": 9}]))
    assert main(["check", "--trace", str(tmp_path / "trace.jsonl")]) == 2
    assert re.search(NEWER, capsys.readouterr().err)
