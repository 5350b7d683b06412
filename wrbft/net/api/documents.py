"""The JSON that a node shows of its chain and itself."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from wrbft.core import Evidence, FinalBlock, Genesis, Receipt, Settled
from wrbft.core.chain.blocks import COMMIT, Vote
from wrbft.crypto import Certificate, sha256_each
from wrbft.net.diagnosis import Outlook, diagnose
from wrbft.net.host.host import Host

Document = dict[str, Any]


def settled_document(settled: Settled | Receipt) -> Document:
    reason = {} if settled.reason is None else {"reason": settled.reason}
    return {"id": settled.id.hex(), "height": settled.height, "outcome": settled.outcome, **reason}


def settled_array(many: Sequence[Settled]) -> str:
    """The JSON of each one's `settled_document`. The usual case is spelt out, for speed."""
    items = [
        f'{{"id":"{each.id.hex()}","height":{each.height},"outcome":"accepted"}}'
        if each.reason is None
        else json.dumps(settled_document(each))
        for each in many
    ]
    return f"[{','.join(items)}]"


def receipt_document(genesis: Genesis, receipt: Receipt) -> Document:
    return {
        **settled_document(receipt),
        "block": receipt.header.hash.hex(),
        "position": receipt.position,
        "proof": [each.hex() for each in receipt.proof],
        "root": receipt.header.outcomes.hex(),
        "size": receipt.header.size,
        "certificate": _certificate(genesis, receipt.view, receipt.votes),
        "receipt": bytes(receipt).hex(),
    }


def block_document(genesis: Genesis, final: FinalBlock) -> Document:
    """`transactions` leaves out those that the chain already held, so each is listed once."""
    header, body, certificate = final.block.header, final.block.body, final.certificate
    ids = list(map(bytes.hex, sha256_each(body.transactions())))
    repeated = set(body.duplicates)
    return {
        "height": header.height,
        "hash": header.hash.hex(),
        "parent": header.parent.hex(),
        "author": genesis.members[header.author].id,
        "group": genesis.members[header.author].group,
        "batches": [{"group": each.batch.group, "seq": each.batch.seq} for each in body.batches],
        "transactions": [each for position, each in enumerate(ids) if position not in repeated],
        "rejected": {ids[each.position]: each.reason for each in body.rejections},
        "certificate": _certificate(genesis, certificate.subject.view, certificate.votes),
    }


def evidence_document(genesis: Genesis, evidence: Evidence) -> Document:
    def vote(each: Vote) -> Document:
        return {
            "node": genesis.members[each.signer].id,
            "block": each.subject.block.hex(),
            "signature": each.signature.hex(),
        }

    subject = evidence.first.subject
    return {
        "group": genesis.members[evidence.first.signer].group,
        "phase": "commit" if subject.phase == COMMIT else "prepare",
        "height": subject.height,
        "view": subject.view,
        "votes": [vote(evidence.first), vote(evidence.second)],
    }


def status_document(node: Host, outlook: Outlook) -> Document:
    status, members, connected = node.status(), node.genesis.members, outlook.reachable
    return {
        "node": node.member.id,
        "group": node.member.group,
        "role": status.role,
        "term": status.term,
        "height": status.height,
        "head": status.head.hex(),
        "transactions": status.transactions,
        "pending": status.pending,
        "view": status.view,
        "primary": status.primary,
        "recovering": status.recovering,
        "leaders": [None if index is None else members[index].id for index in outlook.leaders],
        "unheard": sorted(outlook.unheard),
        "peers": {each.id: i in connected for i, each in enumerate(members) if i != node.index},
        "twins": [members[index].id for index in sorted(outlook.twins)],
        "chain_id": node.genesis.chain_id.hex(),
        "waiting_s": outlook.waiting_s,
        "patience_s": outlook.patience_s,
        "health": asdict(diagnose(node.genesis, outlook)),
    }


def _certificate(genesis: Genesis, view: int, votes: Certificate) -> Document:
    return {
        "view": view,
        "signers": [genesis.members[index].id for index in votes.indices()],
        "bitmap": votes.signers.hex(),
        "signature": votes.signature.hex(),
    }
