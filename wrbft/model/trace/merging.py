"""Puts the steps that nodes recorded on their own into one order, without trusting any clock.

A step waits for its causes: a message for its sending, a certificate for its votes, a height for
the block below. No step can disable another node's, so if some order is a behaviour of the
specifications, this one is too. It is only an order: the checker decides what is allowed.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Mapping, Sequence

from wrbft.core.base.quorum import quorum
from wrbft.errors import InputError
from wrbft.model.trace.run import Run
from wrbft.model.trace.steps import Fields, Step


def merge(run: Run, by_node: Mapping[int, Sequence[Step]]) -> list[Step]:
    queues = [deque(_stored(by_node[node])) for node in sorted(by_node)]
    causes, merged = _Causes(run), list[Step]()
    while queues := [queue for queue in queues if queue]:
        before = len(merged)
        for queue in queues:
            while queue and causes.have_happened(queue[0]):
                merged.append(causes.note(queue.popleft()))
        if len(merged) == before:
            members = {node for roster in run.rosters.values() for node in roster.group_of}
            if missing := sorted(members - by_node.keys() - run.liars):
                raise InputError(
                    f"{queues[0][0].place}: this step's cause is in no file. "
                    f"Give the traces of all nodes; missing: {', '.join(map(str, missing))}"
                )
            merged.append(causes.note(_culprit(queues).popleft()))
    return merged


def _culprit(queues: Sequence[deque[Step]]) -> deque[Step]:
    """Every node waits. Blame one whose message is never sent, not those that wait for that one."""
    to_come = {_key(s, m) for queue in queues for s in queue for m in s.fields.get("sent", ())}
    for queue in queues:
        received = queue[0].fields.get("received")
        if received and _key(queue[0], received) not in to_come:
            return queue
    return queues[0]


def _stored(steps: Sequence[Step]) -> list[Step]:
    """Leave out each output that was recorded but, as the next start shows, never stored.

    Nothing of it was sent, or a later step will be refused for receiving that.
    """
    kept: list[Step] = []
    store: tuple[Hashable, Hashable] = None, None
    output, output_start, store_before = None, 0, store
    for step in steps:
        after = _store_after(step, store)
        # The start of a later epoch is stored with the last block of the one before.
        is_start = "log" in step.fields
        is_crossing = is_start and bool(kept) and step.epoch > kept[-1].epoch
        if step.action == "Restart" and after != store and after == store_before:
            del kept[output_start:]
        if (step.fields["output"] != output or is_start) and not is_crossing:
            output_start, store_before = len(kept), after if is_start else store
        output = step.fields["output"]
        kept.append(step)
        store = after
    return kept


def _store_after(step: Step, store: tuple[Hashable, Hashable]) -> tuple[Hashable, Hashable]:
    raft, height = store
    if state := step.fields.get("state"):
        names = ("term", "voted_for", "last_index", "last_term", "snapshot", "nonce")
        raft = step.epoch, *(state[name] for name in names)
    return raft, step.fields.get("block", step.fields).get("height", height)


def _key(step: Step, message: Fields) -> str:
    return repr((step.epoch, sorted(message.items())))


class _Causes:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._needed = {
            epoch: quorum(len(roster.groups)) - len(run.byzantine(epoch))
            for epoch, roster in run.rosters.items()
        }
        self._sent: set[str] = set()
        self._voters: defaultdict[tuple[str, str, int], set[int]] = defaultdict(set)
        self._committed: set[str] = set()
        self._top = 0

    def have_happened(self, step: Step) -> bool:
        fields = step.fields
        if step.action == "Finalize":
            needed = self._needed[self._run.epoch_at(fields["block"]["height"])]
            return fields["block"]["hash"] in self._committed or needed <= 0
        if fields.get("height", 0) > self._top:
            return False
        if not self._run.is_honest(step):
            return True
        if "received" in fields:
            return _key(step, fields["received"]) in self._sent
        match fields.get("entry"):
            case {"kind": "OpenHeight", "height": height}:
                return bool(height <= self._top + 1)
            case {"kind": "Prepare", "block": block, "certified": view}:
                is_next = block["height"] <= self._top + 1
                return is_next and (
                    view < 0 or self._has_quorum(step, "prepare", block["hash"], view)
                )
            case {"kind": "Lock", "hash": block, "view": view}:
                return self._has_quorum(step, "prepare", block, view)
        return True

    def note(self, step: Step) -> Step:
        fields = step.fields
        self._sent.update(_key(step, message) for message in fields.get("sent", ()))
        if step.action == "Finalize":
            self._top = max(self._top, fields["block"]["height"])
        elif step.action == "Apply" and self._run.is_honest(step):
            seat, group = fields["seat"], self._run.group_of(step)
            self._voters["prepare", seat["vote"], seat["view"]].add(group)
            self._voters["commit", seat["lock"], seat["lock_view"]].add(group)
            if self._has_quorum(step, "commit", seat["lock"], seat["lock_view"]):
                self._committed.add(seat["lock"])
        return step

    def _has_quorum(self, step: Step, phase: str, block: str, view: int) -> bool:
        return len(self._voters[phase, block, view]) >= self._needed[step.epoch]
