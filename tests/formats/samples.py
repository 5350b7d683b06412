"""Where the fixtures are, and the readable form in which their expected values are kept."""

import dataclasses
import json
import shutil
import tomllib
from pathlib import Path

from wrbft.core import Handover, decode, decode_record, encode, encode_record
from wrbft.core.chain.proofs import PROOF_FORMAT
from wrbft.core.seat.journal import ENTRY_FORMAT, SNAPSHOT_FORMAT
from wrbft.core.snapshots.fetcher import PROGRESS_FORMAT
from wrbft.core.storage import Record
from wrbft.home import cluster_homes

FIXTURES = Path(__file__).with_name("fixtures")
_VERSION = tomllib.loads((FIXTURES.parents[2] / "pyproject.toml").read_text())["project"]["version"]
CURRENT = FIXTURES / ".".join(_VERSION.split(".")[:2])
RELEASES = sorted(path for path in FIXTURES.glob("*") if path.is_dir())

CODECS = {
    "message": (encode, decode),
    "log entry": (ENTRY_FORMAT.encode, ENTRY_FORMAT.decode),
    "snapshot": (SNAPSHOT_FORMAT.encode, SNAPSHOT_FORMAT.decode),
    "stored record": (encode_record, lambda data: decode_record(Record, data)),
    "handover": (bytes, Handover.from_bytes),
    "epoch proof": (PROOF_FORMAT.encode, PROOF_FORMAT.decode),
    "transfer's progress": (PROGRESS_FORMAT.encode, PROGRESS_FORMAT.decode),
}


def plain(value):
    """With the fields' names, so that two of them cannot change places unnoticed.

    A field that a later release added is left out while it has its default.
    """
    if dataclasses.is_dataclass(value):
        fields = {
            each.name: plain(getattr(value, each.name))
            for each in dataclasses.fields(value)
            if not (each.metadata.get("later") and getattr(value, each.name) == each.default)
        }
        return {"type": type(value).__name__, **fields}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.hex() if isinstance(value, bytes) else value


def wire_samples(release):
    """Each has its `format`, its `bytes` in hexadecimal and its `value`."""
    return [json.loads(line) for line in (release / "wire.jsonl").read_text().splitlines()]


def expected(release, application):
    return json.loads((release / application / "expected.json").read_text())


def copy_cluster(release, application, folder):
    """Copy a cluster and return its homes. Git keeps no modes, and a node refuses open keys."""
    shutil.copytree(release / application, folder, dirs_exist_ok=True)
    for file in folder.rglob("*"):
        file.chmod(0o700 if file.is_dir() else 0o600)
    return cluster_homes(folder)
