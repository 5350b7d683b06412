"""Whatever decodes is handed to a running core, which must go on and must start again."""

from hypothesis import note
from hypothesis import strategies as st

from tests.fuzz.recording import GENESIS, Host, recording
from tests.fuzz.values import altered, either, messages, signed_by
from wrbft.core import decode, encode
from wrbft.core.group import messages as group

_STEPS_AFTER = 25
_OUTPUT_MESSAGES = 200


def disturb(data, *, from_member):
    """Replay one node's history up to a message, put others in its place, and let time pass."""
    hosts, _ = recording()
    index = data.draw(st.sampled_from([0, 1, 2] if from_member else [0, 1, 3]), "node")
    history, own_group = hosts[index].history, GENESIS.group_of(index)
    arrivals = {}
    for at, (_, action, *rest) in enumerate(history):
        if action == "receive" and (GENESIS.group_of(rest[0]) == own_group) == from_member:
            arrivals.setdefault(type(rest[1]).__name__, []).append(at)
    # By kind first, or nearly every choice would be a heartbeat.
    at = data.draw(st.sampled_from(arrivals[data.draw(st.sampled_from(sorted(arrivals)))]), "at")
    now_ms, _, sender, original = history[at]
    near = either(altered(original), altered(original).flatmap(altered))
    inputs = data.draw(st.lists(either(near, near, messages()), min_size=1, max_size=4))

    host = Host(index)
    for event in history[:at]:
        host.step(*event)
    for message in inputs:
        wire = encode(signed_by(sender, message))
        note(f"from {sender}: decode(bytes.fromhex({wire.hex()!r}))")
        _check(host.step(now_ms, "receive", sender, decode(wire)), index)
    for event in history[at : at + _STEPS_AFTER]:
        _check(host.step(*event), index)
    _elect(host)
    host.restart()
    _elect(host)
    _check_chain(host, hosts[3])


def _elect(host):
    """Let the timers fire and grant every request, so that it acts on all that it has logged."""
    replies = []
    for _ in range(_STEPS_AFTER):
        if replies:
            output = host.step(host.now_ms, "receive", *replies.pop(0))
        else:
            output = host.step(host.now_ms + 250, "wake")
        _check(output, host.index)
        replies += [(peer, reply) for peer, sent in output.messages if (reply := _assent(sent))]


def _assent(message):
    match message:
        case group.PreVoteRequest(term):
            return group.PreVoteReply(term, True)
        case group.VoteRequest(term):
            return group.VoteReply(term, True)
        case group.Append(term, previous, _, entries):
            return group.AppendReply(term, True, previous + len(entries), 0, 0.0, 0)
    return None


def _check(output, index):
    assert len(output.messages) <= _OUTPUT_MESSAGES
    for peer, message in output.messages:
        assert peer != index and GENESIS.group_of(peer) is not None
        encode(message)


def _check_chain(host, undisturbed):
    """One group's keys make no certificate, so the node holds only blocks of the real chain."""
    status = host.core.status()
    assert not status.height or status.head == undisturbed.hashes[status.height]
