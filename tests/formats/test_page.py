"""docs/formats.md is enough to read the fixtures without the package."""

import struct
from dataclasses import astuple
from hashlib import sha256

import msgpack
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20

from tests.docs.pages import ROOT, blocks
from tests.formats.samples import CURRENT, copy_cluster, expected
from tests.formats.tables import tables
from wrbft.core import Ledger, encode_record
from wrbft.crypto import Certificate

PAGE = ROOT / "docs" / "formats.md"


def packed(*values):
    return msgpack.packb(values)


def hashed(*values):
    return sha256(packed(*values)).digest()


def test_its_tables_are_the_codes():
    assert tables() in PAGE.read_text(), "paste in what `python -m tests.formats.tables` prints"


@pytest.mark.parametrize("application", ["log", "sharing"])
def test_its_code_checks_receipts(application):
    names = {}
    exec(blocks(PAGE, "python")[0].code, names)
    for row in expected(CURRENT, application)["transactions"]:
        receipt = bytes.fromhex(row["receipt"])
        assert names["is_in_its_header"](receipt)
        other = receipt.replace(sha256(bytes.fromhex(row["bytes"])).digest(), bytes(32))
        assert not names["is_in_its_header"](other)


def test_its_hashes_and_statements_are_those_of_a_real_first_block(tmp_path):
    home = copy_cluster(CURRENT, "log", tmp_path)[0]
    with home.read_store() as store:
        g, record = home.genesis, encode_record(store.block(1))
    members = [(m.id, m.group, m.public_key, m.tls_certificate, m.box_key) for m in g.members]
    application = g.application, g.application_version, sorted(g.application_settings.items())
    limits = g.block_transactions, g.empty_block_ms
    chain = hashed("wrbft genesis", g.name, g.epoch, *application, *limits, members)
    _, _, (block, (subject, votes)) = msgpack.unpackb(record)
    header, (batches, duplicates, rejections, annex) = block
    height, parent, author, ticket, body, *_ = header

    assert (height, parent, subject[3]) == (1, chain, hashed("header", header))
    assert g.roster.verify_certificate(packed(chain, 0, "vote", subject), Certificate(*votes))
    assert g.roster.verify(author, packed(chain, 0, "header", *header[:-1]), header[-1])
    assert g.roster.verify_ticket(author, packed(chain, 0, "ticket", 1, chain), ticket)
    listed = []
    for (*names, payload), signer, signature in batches:
        digest = hashed("batch", *names, sha256(payload).digest())
        assert g.roster.verify(signer, packed(chain, 0, "batch", *names, digest), signature)
        listed.append((digest, signer, signature))
    contents = hashed("body", listed, duplicates, rejections)
    assert listed and body == hashed("annexed body", contents, annex)


def test_its_digests_and_statements_are_those_of_a_real_later_epoch(tmp_path):
    home = copy_cluster(CURRENT, "pruned", tmp_path)[0]
    with home.read_store() as store:
        ledger, items = Ledger(home.genesis, store), list(store.items(b""))
        head, final, g = ledger.head, ledger.block(ledger.head.height), ledger.epochs.current
    lanes = [0] * 1024
    for key, value in items:
        seed = sha256(b"\x02" + len(key).to_bytes(8) + key + value).digest()
        stream = Cipher(ChaCha20(seed, bytes(16)), None).encryptor().update(bytes(2048))
        lanes = [
            (a + b) % 2**16 for a, b in zip(lanes, struct.unpack("<1024H", stream), strict=True)
        ]
    annex, subject = final.block.body.annex, astuple(final.certificate.subject)
    assert items and annex.state == hashed("state", struct.pack("<1024H", *lanes))
    size_bytes = sum(len(key) + len(value) for key, value in items)
    counts = head.transactions, head.time_ms, head.oldest, size_bytes, len(head.proofs)
    assert annex.resume == hashed("resume", list(map(astuple, head.tips)), head.barred, *counts)
    members = [(m.id, m.group, m.public_key, m.tls_certificate, m.box_key) for m in g.members]
    application = g.application, g.application_version, sorted(g.application_settings.items())
    limits = g.block_transactions, g.empty_block_ms
    roster = hashed("wrbft genesis", g.name, 1, *application, *limits, members, g.keep_blocks)
    statement = packed(g.chain_id, 1, "vote", subject, roster)
    assert g.roster.verify_certificate(statement, final.certificate.votes)
