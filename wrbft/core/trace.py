"""A record of the core's steps, for checking a run against the specifications.

A trace is a `header` and then steps, as JSON Lines. docs/traces.md describes both.
"""

import hashlib
import json
from collections.abc import Iterable
from typing import Final

from wrbft.core.chain.blocks import PREPARE, Block, FinalBlock, Vote
from wrbft.core.chain.chain import Chain
from wrbft.core.codec import CodecError
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.group import messages
from wrbft.core.group.messages import GroupMessage
from wrbft.core.group.raft import Raft
from wrbft.core.group.records import Entry
from wrbft.core.member.replica import Replica
from wrbft.core.seat import rules
from wrbft.core.seat.journal import ENTRY_FORMAT, Journal

FORMAT: Final = "wrbft-trace"
VERSION: Final = 1

Step = dict[str, object]
"""One line of a trace file, ready for `json.dumps`."""


def header(genesis: Genesis, *, node: int | None = None, byzantine: Iterable[int] = ()) -> Step:
    """The line that goes before the steps.

    With `node`, they are that node's alone, and it appends another header at each start. Without,
    they are every node's in the order they happened, and another header begins another run.
    `byzantine` names the nodes that need not follow the protocol, twins included.
    """
    return {
        "format": FORMAT,
        "version": VERSION,
        "chain": _short(genesis.chain_id),
        "groups": [list(group) for group in genesis.groups],
        "node": node,
        "byzantine": sorted(set(byzantine)),
    }


def lines(steps: Iterable[Step]) -> str:
    """Steps or headers as the text of a trace file."""
    return "".join(json.dumps(step, separators=(",", ":")) + "\n" for step in steps)


class Recorder:
    """Called just after each step, with the name of the step's action in the specification.

    It reads the node's state and taps what the node sends to its group, so a trace shows what the
    code did and not what it meant to do.
    """

    def __init__(self, raft: Raft, replica: Replica, journal: Journal, chain: Chain) -> None:
        self._raft = raft
        self._replica = replica
        self._journal = journal
        self._chain = chain
        self._me = raft.member.me
        self._steps: list[Step] = []
        self._output = 0
        self._received: Step = {}
        self._sent: list[Step] = []
        self._send, raft.member.send = raft.member.send, self._tap

    def __call__(self, action: str, peer: int | None, subject: object) -> None:
        log = self._raft.log
        if action == "Restart" and self._raft.nonce:
            action = "Recover"
        step: Step = {"node": self._me, "output": self._output, "action": action}
        match subject:
            case FinalBlock(block):
                step["block"] = self._block(block)
            case Vote(about):
                phase = "prepare" if about.phase == PREPARE else "commit"
                step["vote"] = {"phase": phase, "view": about.view, "block": _short(about.block)}
            case Entry(_, data):
                step |= {"entry": self._entry(data), "seat": self._seat()}
            case _ if action == "Restore":
                step["seat"] = self._seat()
            case _:
                step |= self._group_step(action, peer, subject)
        if action in ("Restart", "Recover"):
            height = self._chain.head.height
            step |= {"log": _entries(log.entries), "seat": self._seat(), "height": height}
        self._steps.append(step)

    def take(self) -> list[Step]:
        steps, self._steps = self._steps, []
        self._output += bool(steps)
        return steps

    def _tap(self, peer: int, message: GroupMessage) -> None:
        self._sent.append(_message(self._me, peer, message))
        self._send(peer, message)

    def _group_step(self, action: str, peer: int | None, subject: object) -> Step:
        step: Step = {}
        if action.startswith("Handle") or action in ("UpdateTerm", "RejectStale"):
            assert peer is not None and isinstance(subject, GroupMessage)
            step["received"] = self._received = _message(peer, self._me, subject)
        elif action == "BeginRefill":
            step["received"] = self._received
        sent, self._sent = self._sent, []
        return step | {"sent": sent, "state": self._state()}

    def _state(self) -> Step:
        raft, log = self._raft, self._raft.log
        progress = raft.leader.progress if raft.leader else {}
        return {
            "term": raft.term,
            "voted_for": raft.member.ballot.voted_for,
            "role": raft.role.value,
            "votes": sorted(raft.votes),
            "last_index": log.last_index,
            "last_term": log.last_term,
            "last_entry": _name(log.entries[-1].data) if log.entries else "",
            "commit": log.commit,
            "snapshot": log.snapshot.index,
            "nonce": raft.nonce,
            "acknowledged": [[peer, each.acknowledged] for peer, each in progress.items()],
        }

    def _seat(self) -> Step:
        state = self._journal.committed
        return {
            "applied": self._replica.applied,
            "height": state.height,
            "view": state.view,
            "vote": _short(state.vote.block.hash) if state.vote else "",
            "lock_view": state.lock.view if state.lock else -1,
            "lock": _short(state.lock.block.hash) if state.lock else "",
        }

    def _entry(self, data: bytes) -> Step:
        try:
            entry = ENTRY_FORMAT.decode(data) if data else None
        except CodecError:
            entry = None
        fields: Step = {"kind": "NoOp"}
        match entry:
            case rules.CutBatch(batch):
                fields = {"kind": "CutBatch", "seq": batch.seq}
            case rules.OpenHeight(height):
                fields = {"kind": "OpenHeight", "height": height}
            case rules.EnterView(height, view):
                fields = {"kind": "EnterView", "height": height, "view": view}
            case rules.Prepare(proposal):
                newer = proposal.justification
                fields = {"kind": "Prepare", "view": proposal.view}
                fields["block"] = self._block(proposal.block)
                fields["certified"] = newer.subject.view if newer else -1
            case rules.TakeLock(certificate):
                about = certificate.subject
                fields = {"kind": "Lock", "height": about.height, "view": about.view}
                fields["hash"] = _short(about.block)
        return {"id": _name(data)} | fields

    def _block(self, block: Block) -> Step:
        return {
            "hash": _short(block.hash),
            "height": block.header.height,
            "parent": _short(block.header.parent),
            "author": block.header.author,
            "batches": [[each.batch.group, each.batch.seq] for each in block.body.batches],
        }


def _message(sender: int, receiver: int, message: GroupMessage) -> Step:
    """A message in the specification's terms, without what only steers or times the next one."""
    fields: Step
    match message:
        case messages.PreVoteRequest() | messages.VoteRequest():
            fields = {"index": message.last_index, "log_term": message.last_term}
        case messages.PreVoteReply() | messages.VoteReply():
            fields = {"ok": message.granted}
        case messages.Append():
            fields = {"index": message.previous_index, "log_term": message.previous_term}
            fields |= {"entries": _entries(message.entries), "commit": message.commit}
        case messages.AppendReply():
            fields = {"ok": message.accepted, "index": message.index, "nonce": message.nonce}
        case messages.InstallSnapshot():
            fields = {"index": message.snapshot.index, "log_term": message.snapshot.term}
        case messages.TimeoutNow():
            fields = {"index": message.last_index}
        case messages.Refilled():
            fields = {"index": message.index, "nonce": message.nonce}
    kind = type(message).__name__
    return {"kind": kind, "from": sender, "to": receiver, "term": message.term} | fields


def _entries(entries: Iterable[Entry]) -> list[list[object]]:
    return [[entry.term, _name(entry.data)] for entry in entries]


def _name(data: bytes) -> str:
    return _short(hashlib.sha256(data).digest()) if data else ""


def _short(digest: bytes) -> str:
    return digest[:8].hex()
