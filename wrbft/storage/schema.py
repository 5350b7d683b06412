"""The store's tables, in each version of its format."""

from typing import Final

FORMAT_VERSION: Final = 2
APPLICATION_ID: Final = int.from_bytes(b"WRBF")

TABLES: Final = {
    "summary": "the summary",
    "snapshot": "the group's snapshot",
    "entries": "entry {} of the group's log",
    "blocks": "the block at height {}",
    "payloads": "payload {}",
    "proofs": "the proof of epoch {}",
    "evidence": "piece {} of the evidence",
    "ids": "the index of height {}",
    "buckets": "row {} of the transaction index",
    "filters": "part {} of the transaction filter",
    "state": "the application's state at key {!r}",
    "incoming": "the snapshot being fetched, at key {!r}",
}
"""Each has the columns key, data and checksum. Beside it, how an error speaks of one row."""

INDEX_OF_VERSION_1: Final = ("recent", "runs", "filter")
_KEPT_FROM_VERSION_1: Final = ("summary", "snapshot", "entries", "blocks", "evidence", "state")


def tables_of(version: int) -> tuple[str, ...]:
    return (*_KEPT_FROM_VERSION_1, *INDEX_OF_VERSION_1) if version == 1 else (*TABLES, "history")


def definition(table: str) -> str:
    if table == "history":
        # It has no checksum, since whoever fetches a snapshot checks all of it.
        columns = "key BLOB, height INTEGER, data BLOB, PRIMARY KEY (key, height)"
        return f"CREATE TABLE history ({columns}) WITHOUT ROWID"
    key, layout = ("BLOB", " WITHOUT ROWID") if table in ("state", "incoming") else ("INTEGER", "")
    columns = f"key {key} PRIMARY KEY, data BLOB NOT NULL, checksum INTEGER NOT NULL"
    return f"CREATE TABLE {table} ({columns}){layout}"
