"""Made-up writes, and ways to get at a store from outside."""

import hashlib
import shutil
import sqlite3
from contextlib import closing

from wrbft.core import Commit, Entry, Evidence, FinalBlock, Head, codec
from wrbft.core.chain.blocks import (
    Batch,
    Block,
    Body,
    Header,
    QuorumCertificate,
    SignedBatch,
    Subject,
    Vote,
)
from wrbft.core.seat.journal import ENTRY_FORMAT
from wrbft.core.seat.rules import CutBatch
from wrbft.crypto import Certificate, sha256_each

HASH, SIGNATURE = bytes(32), bytes(48)


def id_of(number):
    return hashlib.sha256(b"%d" % number).digest()


def batch_of(*transactions, seq=1):
    return Batch(0, seq, id_of(seq), codec.pack(transactions))


def entry_of(batch):
    return Entry(1, ENTRY_FORMAT.encode(CutBatch(batch)))


def commit(height, ids=(), changes=None, batches=(), **head):
    """With `batches`, the ids are those of their transactions."""
    body = Body(tuple(SignedBatch(batch, 0, SIGNATURE) for batch in batches), (), ())
    ids = ids or sha256_each(body.transactions())
    header = Header(height, HASH, 0, SIGNATURE, HASH, HASH, len(ids), SIGNATURE)
    votes = QuorumCertificate(Subject(1, height, 0, header.hash), Certificate(b"\1", SIGNATURE))
    return Commit(
        FinalBlock(Block(header, body), votes),
        Head(height, header.hash, HASH, (), (), 0, **head),
        {id_: position for position, id_ in enumerate(ids)},
        changes or {},
    )


def evidence(height):
    return Evidence(*(Vote(Subject(0, height, 0, id_of(n)), 0, SIGNATURE) for n in (0, 1)))


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def crash_copy(store, folder):
    """The files as kill -9 would leave them."""
    folder.mkdir()
    for suffix in ("", "-wal", "-mark"):
        shutil.copy(f"{store.path}{suffix}", folder)
    return folder / store.path.name
