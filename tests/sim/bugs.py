"""Deliberate protocol bugs, as patches: the product has no switch for any of them.

Each is a one-line edit to the source of one function, applied for the length of a `with` block:

    with BUGS["lock ignored"].applied():
        ...

`python -m tests.sim.bugs` finds a seed that shows each, and keeps it in `seeds.json` to spare
the tests a search. Any change to the core may move those seeds.
"""

import inspect
import json
import sys
import textwrap
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from wrbft.core.chain import blocks, chain, execution, head, ledger, statements, validity
from wrbft.core.epochs import change, genesis
from wrbft.core.group import leader, log, raft
from wrbft.core.member import duties, errands, office, skips, tenure
from wrbft.core.seat import collector, journal, pacemaker, proposer, round, rules, setbacks, voice
from wrbft.core.snapshots import fetcher, pieces, survey
from wrbft.sim import host
from wrbft.sim.run import EXTRAS, Run, Scenario

SEEDS = Path(__file__).with_name("seeds.json")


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
        """The result of a seed that shows it: the one that did last time, or else the first."""
        known = json.loads(SEEDS.read_text())
        hints = [known[name] for name, bug in EVERY_BUG.items() if bug is self and name in known]
        with self.applied():
            results = (Run(self.scenario, seed).finish() for seed in (*hints, *seeds))
            return next((result for result in results if result.rule), None)


def only(*extras, **shape):
    """A scenario with these extras and no others, so that a search is short."""
    return Scenario(
        always=extras, never=tuple(each for each in EXTRAS if each not in extras), **shape
    )


ONE_GROUP = only(nodes=3, groups=1)
SEATS = only(nodes=4, groups=4)
LIARS = only(nodes=4, groups=4, faults="byzantine")
BOTH_LAYERS = only(nodes=12, groups=4)
MATES = only("liars", nodes=6, groups=4, faults="byzantine")
ROSTERS = only("rosters", nodes=4, groups=4)
ROSTERS_OF_THREE = only("rosters", nodes=3, groups=1)
WINDOW = only("pruning", nodes=4, groups=4, faults="network")
SOURCES = only("pruning", "liars", nodes=5, groups=4, faults="byzantine", seconds=3)

RAFT_RULES = ("leader completeness", "state-machine safety", "log matching", "one leader a term")
TWICE = "no honest seat votes twice"
WAITS = "a wiped node waits for a new block"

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
        (*RAFT_RULES, "stored before sent"),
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
        raft.Raft._could_back, "not self.nonce and ", "", ONE_GROUP, (*RAFT_RULES, WAITS)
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
        only(nodes=5, groups=5, faults="byzantine"),
        ("agreement",),
    ),
    "one group counted twice": Bug(
        statements.names_quorum,
        "len(groups) >=",
        "len(certificate.votes.indices()) >=",
        only(nodes=12, groups=4, faults="byzantine"),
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

# The specifications leave out what follows, so only the simulator is expected to find it.
LYING_MEMBER_BUGS = {
    "a body is taken for any header": Bug(
        blocks.Block.is_whole,
        "self.body.digest() == self.header.body",
        "True",
        MATES,
        ("agreement", "no crash"),
    ),
    "the log's batches have no limit": Bug(
        rules.apply,
        "len(earlier) < limits.LOGGED_BATCHES",
        "True",
        MATES,
        ("buffers are bounded",),
    ),
    "the uncommitted log has no limit": Bug(
        log.RaftLog.with_room, "not entries or ", "True or ", MATES, ("buffers are bounded",)
    ),
    "any batch is taken from the log": Bug(
        journal.Journal._fits, "self._is_our_batch(batch)", "True", MATES, ("no crash",)
    ),
    "any snapshot is stored": Bug(
        journal.Journal.can_restore,
        "return False",
        "return True",
        only(nodes=5, groups=4, faults="byzantine"),
        ("no crash",),
    ),
    "a pool never goes round its seat": Bug(
        errands.Errands._forward, "groups > 1", "False", MATES, ("liveness",)
    ),
}

APPLICATION_BUGS = {
    "a failed apply is not undone": Bug(
        execution.Execution._apply_rest,
        "self._reject(position, error)",
        "self._reject(position, error); self.changes.update(draft)",
        only("bugs", nodes=3, groups=1, faults="none"),
        ("validity",),
    ),
    "a node that drifts goes on": Bug(
        chain.Chain._append,
        "annex.state != head.state_digest",
        "False",
        only("bugs", nodes=4, groups=4, faults="none"),
        ("agreement", "validity"),
    ),
    "the digest keeps what was overwritten": Bug(
        execution.Execution._sum_changes,
        "added, removed)",
        "added, [])",
        SEATS,
        ("the digest is the state's",),
    ),
    "one skip makes a pool give up": Bug(
        skips.Skips.judge,
        "len(record.groups) > roster.faulty_seats",
        "True",
        only("pruning", nodes=4, groups=4),
        ("nothing valid is given up",),
    ),
    "any time is accepted": Bug(
        setbacks.Timekeeper.accepts,
        "now_ms is None",
        "True",
        only("clocks", nodes=4, groups=4, faults="none"),
        ("time keeps to true clocks",),
    ),
    "time may fall": Bug(
        validity.Validator._check_annex,
        "body.annex.time_ms < head.time_ms",
        "False",
        LIARS,
        ("time never falls",),
    ),
}

CROSSING_BUGS = {
    "the old roster votes on": Bug(
        chain.Chain.move_to,
        "self.genesis = self._epochs.current",
        "pass",
        ROSTERS,
        ("a roster keeps to its heights", "agreement", "no crash"),
    ),
    "the old seat speaks after the last block": Bug(
        office.Office.speak,
        " or seat.has_ended",
        "",
        ROSTERS,
        ("a roster keeps to its heights", "one batch a seq", "no crash"),
    ),
    "crossing clears recovering": Bug(
        duties.Duties.__init__,
        "Ballot(first, None, ballot.recovering)",
        "Ballot(first, None, False)",
        ROSTERS_OF_THREE,
        (WAITS,),
    ),
    "a refill alone ends a recovery": Bug(
        raft.Raft.handle_refilled, " and self.may_recover", "", ROSTERS_OF_THREE, (WAITS,)
    ),
    "crossing keeps the old log": Bug(
        tenure.Tenure.cross,
        "Saved(self.ballot)",
        "Saved(replace(self.ballot, term=len(self._chain.head.proofs) << 40))",
        ROSTERS_OF_THREE,
        (*RAFT_RULES, "the store opens again", "liveness"),
    ),
    "crossing keeps the old signer": Bug(
        tenure.Tenure._signer_for,
        "len(roster.members) == len(self.roster.members)",
        "self.signer.index >= 0",
        ROSTERS,
        ("liveness", "no crash"),
    ),
    "crossing keeps the batch tips": Bug(
        head.Head.crossed,
        "(Tip(0, change.roster, 0),) * change.groups",
        "(self.tips * 2)[: change.groups]",
        ROSTERS,
        ("batches in order",),
    ),
    "one roster judges the next one's blocks": Bug(
        chain.Chain._linked,
        "return finals[:count]",
        "pass",
        ROSTERS,
        ("liveness", "agreement"),
    ),
    "a change needs no approval": Bug(
        change.Handover.check,
        "_refuse_unless_approved(self.change, roster, self.approvals.indices())",
        "pass",
        LIARS,
        ("only approved changes, once",),
    ),
    "a receipt leaves out the proofs": Bug(
        ledger.Ledger.receipt, "[:ended]", "[:0]", ROSTERS, ("receipts verify",)
    ),
}

PRUNING_BUGS = {
    "a batch outlives the window": Bug(
        head.Head.has_forgotten,
        "batch.cut_at + 1 < self.oldest",
        "False",
        WINDOW,
        ("exactly once",),
    ),
    "a snapshot's state is not checked": Bug(
        pieces.Assembly.add,
        "(state, size_bytes) != (target.state, target.state_bytes)",
        "False",
        SOURCES,
        ("agreement",),
    ),
    "a snapshot's head is not checked": Bug(
        survey.Survey.take,
        "head, _ = check_head(chain.genesis, chain.verifier, known, head, offer.anchor)",
        "pass",
        SOURCES,
        ("agreement", "no crash", "liveness"),
    ),
    "a snapshot's blocks are not checked": Bug(
        fetcher.Fetcher._are_next,
        "not are_certified(self.roster, self._verifier, self._before_fence(finals))",
        "False",
        SOURCES,
        ("nothing acknowledged is lost", "no crash", "receipts verify", "liveness"),
    ),
}

EVERY_BUG = BUGS | LYING_MEMBER_BUGS | APPLICATION_BUGS | CROSSING_BUGS | PRUNING_BUGS

if __name__ == "__main__":
    seeds = {name: at for name, at in json.loads(SEEDS.read_text()).items() if name in EVERY_BUG}
    for name in sys.argv[1:] or EVERY_BUG:
        if found := EVERY_BUG[name].find(range(400)):
            SEEDS.write_text(json.dumps(seeds := {**seeds, name: found.seed}, indent=2) + "\n")
        print(f"{name}: " + (f"seed {found.seed}, {found.rule}" if found else "NOT FOUND"))
