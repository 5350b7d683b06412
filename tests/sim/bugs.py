"""Deliberate protocol bugs, as patches: the product has no switch for any of them.

Each is a one-line edit to the source of one function, applied for the length of a `with` block:

    with BUGS["lock ignored"].applied():
        ...

`python -m tests.sim.bugs` reports the first seed at which the simulator finds each.
"""

import inspect
import sys
import textwrap
from contextlib import contextmanager
from dataclasses import dataclass

from wrbft.core.chain import chain, execution, statements, validity
from wrbft.core.epochs import genesis
from wrbft.core.group import leader, log, progress, raft
from wrbft.core.seat import collector, pacemaker, proposer, round, rules, voice
from wrbft.sim import host
from wrbft.sim.run import Run, Scenario


@dataclass(frozen=True)
class Bug:
    function: object
    right: str
    wrong: str
    scenario: Scenario
    rules: tuple[str, ...]
    """The checkers that may be the first to notice."""

    @contextmanager
    def applied(self):
        function = getattr(self.function, "fget", self.function)
        source = textwrap.dedent(inspect.getsource(function))
        assert source.count(self.right) == 1, f"{function.__qualname__} has changed"
        made = {}
        exec(source.replace(self.right, self.wrong), function.__globals__, made)
        (broken,) = made.values()
        original, function.__code__ = function.__code__, getattr(broken, "fget", broken).__code__
        try:
            yield
        finally:
            function.__code__ = original

    def find(self, seeds):
        """The result of the first seed that shows it."""
        with self.applied():
            results = (Run(self.scenario, seed).finish() for seed in seeds)
            return next((result for result in results if result.rule), None)


ONE_GROUP = Scenario(nodes=3, groups=1)
SEATS = Scenario(nodes=4, groups=4)
LIARS = Scenario(nodes=4, groups=4, faults="byzantine")
BOTH_LAYERS = Scenario(nodes=12, groups=4)

RAFT_RULES = ("leader completeness", "state-machine safety", "log matching", "one leader a term")
TWICE = "no honest seat votes twice"

BUGS = {
    "no up-to-date check": Bug(
        log.RaftLog.is_not_ahead_of,
        "(last_term, last_index) >= (self.last_term, self.last_index)",
        "True",
        ONE_GROUP,
        RAFT_RULES,
    ),
    "two votes in a term": Bug(
        raft.Raft.handle_vote_request,
        "self.member.ballot.voted_for in (None, sender) and ",
        "",
        ONE_GROUP,
        RAFT_RULES,
    ),
    "commit without a majority": Bug(
        leader.Leader.advance_commit,
        "[-self._member.majority]",
        "[1 - self._member.majority]",
        ONE_GROUP,
        RAFT_RULES,
    ),
    "append without the consistency check": Bug(
        raft.Raft.handle_append,
        "log.term_at(previous) != append.previous_term",
        "log.term_at(previous) is None",
        ONE_GROUP,
        RAFT_RULES,
    ),
    "a late append cuts the log": Bug(
        log.RaftLog.merge,
        "self.term_at(after + offset + 1) != entry.term",
        "True",
        ONE_GROUP,
        (*RAFT_RULES, "stored before sent", "liveness"),
    ),
    "a wiped member votes at once": Bug(
        raft.Raft._could_back, "not self.nonce and ", "", ONE_GROUP, RAFT_RULES
    ),
    "a wiped member is never sent its log again": Bug(
        progress.Progress.reject,
        "self.match, self.denying_since_ms = 0, math.inf",
        "pass",
        ONE_GROUP,
        ("liveness",),
    ),
    "reply before sync": Bug(
        host.Host._carry_out,
        "if cut is not PowerCut.BEFORE_STORING:",
        "self._send(output, partly=False)\n    if cut is not PowerCut.BEFORE_STORING:",
        ONE_GROUP,
        ("stored before sent", "nothing acknowledged is lost"),
    ),
    "vote before the log commit": Bug(
        round.Round._speak,
        "journal.committed",
        "journal.planned",
        BOTH_LAYERS,
        (TWICE, "locks hold"),
    ),
    "a second prepare vote in a view": Bug(
        rules.apply,
        "case CutBatch(batch):\n",
        "case CutBatch(batch):\n            state = replace(state, vote=None)\n",
        SEATS,
        (TWICE,),
    ),
    "lock ignored": Bug(
        rules.may_prepare,
        "lock_allows(state.lock, proposal)",
        "True",
        SEATS,
        ("locks hold", "agreement"),
    ),
    "lock dropped at a view change": Bug(
        rules.apply, "vote=None", "vote=None, lock=None", SEATS, ("locks hold", "agreement")
    ),
    "quorum 2f+1 at K=5": Bug(
        genesis.Genesis.quorum,
        "quorum(len(self.groups))",
        "2 * self.faulty_seats + 1",
        Scenario(nodes=5, groups=5, faults="byzantine"),
        ("agreement",),
    ),
    "one group counted twice": Bug(
        statements.names_quorum,
        "len(groups) >=",
        "len(certificate.votes.indices()) >=",
        Scenario(nodes=12, groups=4, faults="byzantine"),
        ("agreement",),
    ),
    "signatures do not bind the chain": Bug(
        statements._statement, "genesis.chain_id", "b''", LIARS, ("agreement", "authors rotate")
    ),
    "a certificate is taken for any block": Bug(
        chain.Chain._linked,
        "and statements.is_about(certificate, COMMIT, header)",
        "",
        LIARS,
        ("agreement", "authors rotate"),
    ),
    "recent authors stay eligible": Bug(
        validity.Validator._check_form, " or author in head.barred", "", LIARS, ("authors rotate",)
    ),
    "batches may skip": Bug(
        validity.Validator._check_form,
        " or not tips[batch.group].precedes(batch)",
        "",
        LIARS,
        ("batches in order",),
    ),
    "voters do not check transactions": Bug(
        validity.Validator.check_block,
        "not skips.issubset(body.duplicates)",
        "False",
        LIARS,
        ("validity",),
    ),
    "duplicates take effect": Bug(
        execution.find_duplicates,
        "not on_chain and not skips and len(set(ids)) == len(ids)",
        "True",
        SEATS,
        ("exactly once",),
    ),
    "the primary ignores reported locks": Bug(
        proposer.Proposer.propose, "self._highest_lock(view)", "None", SEATS, ("liveness",)
    ),
    "the view timer never fires": Bug(
        pacemaker.Pacemaker.tick, "view + 1", "view", SEATS, ("liveness",)
    ),
    "far-future tickets are kept": Bug(
        voice.Voice.receive,
        "message.height in (height, height + 1)",
        "True",
        LIARS,
        ("buffers are bounded",),
    ),
    "replaced votes are kept": Bug(
        collector.Collector.add,
        "self._drop(group, held)",
        "pass",
        LIARS,
        ("buffers are bounded",),
    ),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or BUGS:
        found = BUGS[name].find(range(400))
        print(f"{name}: " + (f"seed {found.seed}, {found.rule}" if found else "NOT FOUND"))
