"""The genesis as JSON."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Final

from wrbft.core import Genesis, Member
from wrbft.home.address import split_address, split_url
from wrbft.home.document import Table, json_text, read_json, write_new

FORMAT_VERSION: Final = 2
"""A genesis without `keep_blocks` is written as version 1, which released clients read."""


def member_to_json(member: Member) -> dict[str, object]:
    return {k: v.hex() if isinstance(v, bytes) else v for k, v in asdict(member).items()}


def genesis_to_json(genesis: Genesis) -> dict[str, object]:
    return {
        "version": FORMAT_VERSION if genesis.keep_blocks else 1,
        "name": genesis.name,
        "epoch": genesis.epoch,
        "application": genesis.application,
        "application_version": genesis.application_version,
        "application_settings": dict(genesis.application_settings),
        "block_transactions": genesis.block_transactions,
        "empty_block_ms": genesis.empty_block_ms,
        **({"keep_blocks": genesis.keep_blocks} if genesis.keep_blocks else {}),
        "members": [member_to_json(member) for member in genesis.members],
    }


def member_from(table: Table) -> Member:
    member = Member(
        id=table.take("id", str),
        group=table.take("group", int),
        public_key=table.take_bytes("public_key", 96),
        tls_certificate=table.take_bytes("tls_certificate", default=""),
        box_key=table.take_bytes("box_key", 32, default=""),
        weight=table.take("weight", float),
        lat=table.optional("lat", float),
        lon=table.optional("lon", float),
        address=table.take_checked("address", split_address),
        http=table.take_checked("http", split_url),
    )
    table.finish()
    return member


def genesis_from(table: Table) -> Genesis:
    table.check_version(FORMAT_VERSION)
    settings = table.table("application_settings")
    members = tuple(map(member_from, table.tables("members")))
    values = {key: settings.take(key, str) for key in settings}
    texts = {key: table.take(key, str) for key in ("name", "application")}
    numbers = {
        key: table.take(key, int)
        for key in ("epoch", "application_version", "block_transactions", "empty_block_ms")
    }
    numbers["keep_blocks"] = table.take("keep_blocks", int, 0)
    table.finish()
    with table.blamed():
        return Genesis(members=members, application_settings=values, **texts, **numbers)  # type: ignore[arg-type]


def read_genesis(path: str | os.PathLike[str]) -> Genesis:
    """Read a genesis file. Raises `InputError`, naming the key at fault."""
    return genesis_from(read_json(Path(path)))


def write_genesis(path: str | os.PathLike[str], genesis: Genesis) -> None:
    """Write a genesis file, which must not exist yet."""
    write_new(Path(path), json_text(genesis_to_json(genesis)))
