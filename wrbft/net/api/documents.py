"""The JSON that a node shows of its chain and itself."""

import base64
import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from wrbft.core import Epoch, Evidence, FinalBlock, Genesis, Receipt, Settled
from wrbft.core.chain.blocks import COMMIT, Vote
from wrbft.core.chain.receipt import outcome_name
from wrbft.core.epochs.genesis import RETIRED
from wrbft.crypto import Certificate, sha256_each
from wrbft.home.genesis_file import member_to_json
from wrbft.net.api.links import gauge_links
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


def block_document(genesis: Genesis, final: FinalBlock, data: bool = False) -> Document:
    """`genesis` is the block's own roster. Repeats and skips have no effect, and are left out."""
    header, body, certificate = final.block.header, final.block.body, final.certificate
    transactions, repeated, annex = body.transactions(), set(body.duplicates), body.annex
    ids = list(map(bytes.hex, sha256_each(transactions)))
    kept = [position for position in range(len(ids)) if position not in repeated]
    document = {
        "height": header.height,
        "hash": header.hash.hex(),
        "parent": header.parent.hex(),
        "epoch": genesis.epoch,
        "time_ms": annex.time_ms if annex else None,
        "state": annex.state.hex() if annex else None,
        "author": genesis.members[header.author].id,
        "group": genesis.members[header.author].group,
        "batches": [{"group": each.batch.group, "seq": each.batch.seq} for each in body.batches],
        "transactions": [ids[position] for position in kept],
        "rejected": {ids[each.position]: each.reason for each in body.rejections},
        "certificate": _certificate(genesis, certificate.subject.view, certificate.votes),
    }
    if data:
        reasons = body.reasons()
        document["data"] = [base64.b64encode(transactions[at]).decode() for at in kept]
        document["outcomes"] = [outcome_name(reasons.get(at)) for at in kept]
    return document


def roster_document(roster: Genesis) -> Document:
    rules = "application", "application_version", "block_transactions", "empty_block_ms"
    members = list(enumerate(roster.members))
    return {
        "chain_id": roster.chain_id.hex(),
        "epoch": roster.epoch,
        "first_height": roster.first_height if isinstance(roster, Epoch) else 1,
        **{name: getattr(roster, name) for name in (*rules, "keep_blocks")},
        "members": [{"number": n, **member_to_json(m)} for n, m in members if m.group != RETIRED],
        "retired": [member.id for _, member in members if member.group == RETIRED],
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
    status, members, connected = node.status(), node.roster.members, outlook.reachable
    links, binding = gauge_links(node)
    is_member = node.member.group != RETIRED
    peers = [i for group in node.roster.groups for i in group if is_member and i != node.index]
    return {
        "node": node.member.id,
        "number": node.index if node.index >= 0 else None,
        "group": node.member.group if is_member else None,
        "role": status.role,
        "epoch": node.roster.epoch,
        "term": status.term,
        "height": status.height,
        "oldest_height": node.ledger.oldest_height,
        "head": status.head.hex(),
        "transactions": status.transactions,
        "pending": status.pending,
        "view": status.view,
        "primary": status.primary,
        "recovering": status.recovering,
        "leaders": [None if index is None else members[index].id for index in outlook.leaders],
        "unheard": sorted(outlook.unheard),
        "peers": {members[index].id: index in connected for index in sorted(peers)},
        "links": {name: asdict(gauge) for name, gauge in links.items()},
        "binding": binding,
        "sources": dict(outlook.sources),
        "disk": asdict(node.parts.disk.look()) if node.parts.disk else None,
        "trouble": outlook.trouble,
        "twins": [members[index].id for index in sorted(outlook.twins)],
        "chain_id": node.genesis.chain_id.hex(),
        "waiting_s": outlook.waiting_s,
        "patience_s": outlook.patience_s,
        "health": asdict(diagnose(node.roster, outlook)),
    }


def _certificate(genesis: Genesis, view: int, votes: Certificate) -> Document:
    return {
        "view": view,
        "signers": [genesis.members[index].id for index in votes.indices()],
        "bitmap": votes.signers.hex(),
        "signature": votes.signature.hex(),
    }
