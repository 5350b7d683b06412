"""A record of the core's steps, for checking a run against the specifications.

A trace is a `header` and then steps, as JSON Lines. docs/traces.md describes both.
"""

import hashlib
import json
from collections.abc import Iterable
from typing import Any, Final

from wrbft.core import limits
from wrbft.core.chain.blocks import PREPARE, Block, FinalBlock, Vote
from wrbft.core.chain.chain import Chain
from wrbft.core.codec import CodecError
from wrbft.core.epochs.genesis import Epoch, Genesis
from wrbft.core.group import messages
from wrbft.core.group.messages import GroupMessage
from wrbft.core.group.raft import Raft
from wrbft.core.group.records import Entry
from wrbft.core.member.replica import Replica
from wrbft.core.seat import rules
from wrbft.core.seat.journal import ENTRY_FORMAT, Journal

FORMAT: Final = "wrbft-trace"
VERSION: Final = 2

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
    code did and not what it meant to do. It lasts for one epoch, and counts terms and indexes from
    the epoch's start.
    """

    def __init__(self, raft: Raft, replica: Replica, journal: Journal, chain: Chain) -> None:
        self._raft = raft
        self._replica = replica
        self._journal = journal
        self._chain = chain
        self._me = raft.member.me
        self._roster, self._height = chain.genesis, chain.head.height
        self._epoch = len(chain.head.proofs)
        self._steps: list[Step] = []
        self._output = 0
        self._received: Step = {}
        self._sent: list[Step] = []
        self._send, raft.member.send = raft.member.send, self._tap

    def __call__(self, action: str, peer: int | None, subject: object) -> None:
        log = self._raft.log
        if action == "Restart" and self._raft.nonce:
            action = "Recover"
        if isinstance(subject, FinalBlock):
            header = subject.block.header
            self._note_snapshot(header.height - 1, header.parent)
            self._height = header.height
        step = self._begin(action)
        match subject:
            case FinalBlock(block):
                step["block"] = self._block(block)
                step |= _crossing(block, self._roster.epoch - self._epoch)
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
            step |= {
                "log": self._entries(log.entries),
                "seat": self._seat(),
                "height": self._height,
            }
            if isinstance(roster := self._roster, Epoch):
                groups = [list(group) for group in roster.groups]
                step["roster"] = {"first_height": roster.first_height, "groups": groups}
        elif action == "AppendEntry":
            entry = self._entry(log.entries[-1].data)
            step |= {"batch": entry["seq"]} if "seq" in entry else {}
        self._steps.append(step)

    def take(self) -> list[Step]:
        self._note_snapshot(self._chain.head.height, self._chain.head.hash)
        steps, self._steps = self._steps, []
        self._output += bool(steps)
        return steps

    def _begin(self, action: str) -> Step:
        step: Step = {"node": self._me, "output": self._output, "action": action}
        return step | {"epoch": self._epoch} if self._epoch else step

    def _note_snapshot(self, height: int, head: bytes) -> None:
        """Only a snapshot moves the head without the blocks between."""
        if height > self._height:
            self._height = height
            self._steps.append(self._begin("Install") | {"height": height, "head": _short(head)})

    def _since(self, number: int) -> int:
        """A term or index, from the epoch's start. 0 stands for none in any epoch."""
        return max(0, number - self._epoch * limits.EPOCH_SPAN)

    def _entries(self, entries: Iterable[Entry]) -> list[list[object]]:
        return [[self._since(entry.term), _name(entry.data)] for entry in entries]

    def _message(self, sender: int, receiver: int, message: GroupMessage) -> Step:
        fields: dict[str, Any] = _fields(message) | {"term": message.term}
        for name in fields.keys() & {"term", "index", "log_term", "commit"}:
            fields[name] = self._since(fields[name])
        if isinstance(message, messages.Append):
            fields["entries"] = self._entries(message.entries)
        return {"kind": type(message).__name__, "from": sender, "to": receiver} | fields

    def _tap(self, peer: int, message: GroupMessage) -> None:
        self._sent.append(self._message(self._me, peer, message))
        self._send(peer, message)

    def _group_step(self, action: str, peer: int | None, subject: object) -> Step:
        step: Step = {}
        if action.startswith("Handle") or action in ("UpdateTerm", "RejectStale"):
            assert peer is not None and isinstance(subject, GroupMessage)
            step["received"] = self._received = self._message(peer, self._me, subject)
        elif action == "BeginRefill":
            step["received"] = self._received
        sent, self._sent = self._sent, []
        return step | {"sent": sent, "state": self._state()}

    def _state(self) -> Step:
        raft, log = self._raft, self._raft.log
        progress = raft.leader.progress if raft.leader else {}
        return {
            "term": self._since(raft.term),
            "voted_for": raft.member.ballot.voted_for,
            "role": raft.role.value,
            "votes": sorted(raft.votes),
            "last_index": self._since(log.last_index),
            "last_term": self._since(log.last_term),
            "last_entry": _name(log.entries[-1].data) if log.entries else "",
            "commit": self._since(log.commit),
            "snapshot": self._since(log.snapshot.index),
            "nonce": raft.nonce,
            "acknowledged": [[p, self._since(each.acknowledged)] for p, each in progress.items()],
        }

    def _seat(self) -> Step:
        state = self._journal.committed
        return {
            "applied": self._since(self._replica.applied),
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


def _crossing(block: Block, first_epoch: int) -> Step:
    """What a final block means for epochs. Each key is left out where there is nothing to say."""
    annex, batches = block.body.annex, block.body.batches
    facts: Step = {
        "of_epoch": annex.epoch - first_epoch if annex else 0,
        "ends": annex is not None and annex.handover is not None,
        "nonces": [nonce for each in batches for nonce in each.batch.nonces],
    }
    return {key: fact for key, fact in facts.items() if fact}


def _fields(message: GroupMessage) -> dict[str, int]:
    """A message in the specification's terms, without what only steers or times the next one."""
    match message:
        case messages.PreVoteRequest() | messages.VoteRequest():
            fields = {"index": message.last_index, "log_term": message.last_term}
        case messages.PreVoteReply():
            fields = {"ok": message.granted}
        case messages.VoteReply():
            fields = {"index": message.last_index, "log_term": message.last_term}
            fields["ok"] = message.granted
        case messages.Append():
            fields = {"index": message.previous_index, "log_term": message.previous_term}
            fields["commit"] = message.commit
        case messages.AppendReply():
            fields = {"ok": message.accepted, "index": message.index, "nonce": message.nonce}
        case messages.InstallSnapshot():
            fields = {"index": message.snapshot.index, "log_term": message.snapshot.term}
        case messages.TimeoutNow():
            fields = {"index": message.last_index}
        case messages.Refilled():
            fields = {"index": message.index, "nonce": message.nonce}
    return fields


def _name(data: bytes) -> str:
    return _short(hashlib.sha256(data).digest()) if data else ""


def _short(digest: bytes) -> str:
    return digest[:8].hex()
