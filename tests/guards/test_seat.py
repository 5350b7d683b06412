"""What a seat votes for, counts, and takes from its own log."""

from dataclasses import replace

import pytest

from tests.guards.bench import FALSE, NOW_MS, Bench, Seated, forged
from wrbft.core import Evidence, codec, limits
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT, PREPARE, Block, Subject, Vote
from wrbft.core.seat import rules
from wrbft.core.seat.collector import Collector
from wrbft.core.seat.journal import ENTRY_FORMAT, SNAPSHOT_FORMAT, Journal
from wrbft.core.seat.judge import is_acceptable
from wrbft.core.seat.messages import Lock, Offer, Prepared, Proposal, Report, Ticket, Wish
from wrbft.core.seat.pacemaker import Pacemaker
from wrbft.core.seat.proposer import Proposer
from wrbft.core.seat.rules import CutBatch, EnterView, Prepare, SeatState, TakeLock
from wrbft.core.sync.messages import Blocks, Decided
from wrbft.crypto import Certificate, vrf_output
from wrbft.sim.claims import MALFORMED


@pytest.fixture
def bench():
    return Seated()


# Judging a proposal

TOLERANCE_MS = 5000


def late(bench, ahead_ms):
    return bench.block(time_ms=NOW_MS + TOLERANCE_MS + ahead_ms)


def again(bench, block, view=1, **options):
    return Proposal(2, block, bench.prepared(block, view, **options))


@pytest.mark.parametrize(
    ("make", "acceptable"),
    [
        (lambda b: Proposal(0, b.block(), None), True),
        (lambda b: Proposal(0, b.block(author=2), None), False),
        (lambda b: Proposal(0, b.altered(b.block(), size=9), None), False),
        (lambda b: Proposal(0, b.altered(b.block(), outcomes=bytes(32)), None), False),
        (lambda b: Proposal(0, b.altered(b.block(), body={"annex": None}), None), True),
        (lambda b: Proposal(0, late(b, 0), None), True),
        (lambda b: Proposal(0, late(b, 1), None), False),
        (lambda b: Proposal(0, b.block(skips={0}), None), False),
        (lambda b: Proposal(1, b.block(skips={0}), None), True),
        (lambda b: Proposal(1, b.block(b.batch(MALFORMED)), None), False),
        (lambda b: again(b, b.block(b.batch(MALFORMED), author=2)), True),
        (lambda b: again(b, late(b, 1)), True),
        (lambda b: again(b, b.block(), view=2), False),
        (lambda b: again(b, b.block(), nodes=(1, 2)), False),
        (lambda b: Proposal(2, b.block(), b.prepared(b.block())), False),
        (lambda b: Proposal(2, block := b.block(), b.certificate(block, COMMIT)), False),
        (lambda b: Proposal(2, block := b.block(), forged(b.prepared(block))), False),
    ],
    ids=range(17),
)
def test_a_proposal_of_group_1(bench, make, acceptable):
    assert is_acceptable(bench.seat, 1, make(bench)) is acceptable


def test_the_parents_time_is_always_good_and_a_host_without_a_clock_takes_any(bench):
    timekeeper, parent = bench.seat.timekeeper, replace(bench.chain.head, time_ms=2 * NOW_MS)
    assert timekeeper.accepts(2 * NOW_MS, parent)
    assert not timekeeper.accepts(2 * NOW_MS + 1, parent)
    bench.seat.clock.unix_ms = None
    assert timekeeper.accepts(3 * NOW_MS, parent)


def test_a_refusal_that_may_be_this_nodes_fault_is_explained(bench):
    is_acceptable(bench.seat, 1, Proposal(0, late(bench, 55_000), None))
    is_acceptable(
        bench.seat, 1, Proposal(0, bench.altered(bench.block(), outcomes=bytes(32)), None)
    )
    time, disagreement = bench.seat.chain.runner.notices
    assert "is 60 s ahead" in time.text and "at height 1" in disagreement.text


# Voting


def votes(bench):
    return [(to, vote.subject) for to, vote in bench.said(Vote)]


def enter(bench, view):
    """Return the view's primary."""
    for node in 1, 2, 3:
        bench.hear(node, Wish(1, view))
    return bench.voice.round.primary(view)


def view_led_by(bench, groups, after=0):
    return next(v for v in range(after + 1, 99) if bench.voice.round.primary(v) in groups)


def test_a_seat_prepares_once_and_commits_on_a_certificate(bench):
    block = bench.block()
    bench.hear(1, Proposal(0, block, None), Proposal(0, bench.block(), None))
    bench.hear(2, Proposal(0, bench.block(author=2), None))
    assert votes(bench) == [(1, Subject(PREPARE, 1, 0, block.hash))]
    bench.hear(1, Prepared(bench.prepared(block)))
    assert votes(bench) == [(1, Subject(COMMIT, 1, 0, block.hash))]
    bench.hear(1, Decided(bench.certificate(block)))
    assert bench.store.height == 1


@pytest.mark.parametrize(
    "make",
    [
        lambda b, block: b.certificate(block, COMMIT),
        lambda b, block: b.prepared(block, nodes=(1, 2)),
        lambda b, block: forged(b.prepared(block)),
        lambda b, block: b.prepared(b.block()),
        lambda b, block: b.prepared(block, height=2),
    ],
    ids=["another phase", "two seats", "forged", "another block", "another height"],
)
def test_no_commit_vote_without_a_prepare_certificate(bench, make):
    block = bench.block()
    bench.hear(1, Proposal(0, block, None), Prepared(make(bench, block)))
    assert [subject.phase for _, subject in votes(bench)] == [PREPARE]


def test_a_seat_locks_on_a_block_that_it_did_not_prepare_only_if_it_has_it_whole(bench):
    first, second = bench.block(), bench.block(author=2)
    bench.hear(1, Proposal(0, first, None))
    bench.hear(2, Proposal(0, Block(second.header, first.body), None))
    bench.hear(2, Prepared(bench.prepared(second)))
    assert bench.seat.journal.committed.lock is None
    other = Seated()
    other.hear(1, Proposal(0, first, None))
    other.hear(2, Proposal(0, second, None), Prepared(bench.prepared(second)))
    assert votes(other)[-1] == (2, Subject(COMMIT, 1, 0, second.hash))


def test_only_a_views_primary_is_heard_and_only_twice(bench):
    primary = enter(bench, view := view_led_by(bench, (1, 2)))
    bench.hear(3, Proposal(view, bench.block(author=3), None))
    for _ in range(2):
        bench.hear(
            primary, Proposal(view, bench.altered(bench.block(author=primary), size=9), None)
        )
    bench.hear(primary, Proposal(view, bench.block(author=primary), None))
    assert votes(bench) == []
    enter(bench, view := view_led_by(bench, [primary], view))
    bench.hear(primary, Proposal(view, bench.altered(bench.block(author=primary), size=9), None))
    bench.hear(primary, Proposal(view, block := bench.block(author=primary), None))
    assert votes(bench) == [(primary, Subject(PREPARE, 1, view, block.hash))]


def test_a_lock_is_reported_in_the_next_view_and_holds(bench):
    block = bench.block()
    bench.hear(1, Proposal(0, block, None), Prepared(bench.prepared(block)))
    votes(bench)
    primary = enter(bench, view := view_led_by(bench, (1, 2)))
    assert bench.said(Report) == [(primary, Report(1, view, Lock(block, bench.prepared(block))))]
    bench.hear(primary, Proposal(view, bench.block(author=primary), None))
    assert votes(bench) == []


def test_nothing_is_signed_that_the_group_has_not_committed(bench):
    journal, block = bench.seat.journal, bench.block()
    journal.planned = replace(journal.planned, vote=Proposal(0, block, None))
    bench.wait(1)
    journal.committed = replace(journal.planned, height=2)
    bench.voice.round.advance()
    bench.wait(0)
    assert votes(bench) == []


def test_a_groups_first_proposal_of_a_view_stays_until_one_of_a_later_view(bench):
    view = view_led_by(bench, [1])
    first, second = (Proposal(view, bench.block(), None) for _ in range(2))
    bench.hear(1, Proposal(0, bench.block(), None), first, second, Proposal(0, bench.block(), None))
    enter(bench, view)
    assert votes(bench)[1:] == [(1, Subject(PREPARE, 1, view, first.block.hash))]


def tickets(bench):
    """Of the nodes 1, 2 and 3, the lowest first."""
    drawn = [(bench.forge.ticket(node, bench.chain.head), node) for node in (1, 2, 3)]
    return [
        (node, Ticket(1, proof)) for proof, node in sorted(drawn, key=lambda t: vrf_output(t[0]))
    ]


@pytest.mark.parametrize("is_first_view", [True, False])
def test_only_the_first_view_waits_for_the_holder_of_a_lower_ticket(bench, is_first_view):
    (lowest, ticket), *_, (highest, _) = tickets(bench)
    bench.voice._tickets[1].clear()
    bench.hear(lowest, ticket)
    view = 0 if is_first_view else view_led_by(bench, [highest])
    bench.seat.journal.record(EnterView(1, view))
    bench.hear(highest, Proposal(view, bench.block(author=highest), None))
    assert len(votes(bench)) == (not is_first_view)
    bench.wait(200)
    assert len(votes(bench)) == is_first_view


def test_a_certificate_draws_a_seat_into_its_view_and_the_highest_is_kept(bench):
    view, block = view_led_by(bench, [1]), bench.block()
    bench.hear(1, Prepared(bench.prepared(bench.block(), 0)), Proposal(view, block, None))
    certificate, round = bench.prepared(block, view), bench.voice.round
    bench.hear(1, Prepared(certificate))
    assert [subject.phase for _, subject in votes(bench)] == [PREPARE, COMMIT]
    bench.hear(1, Prepared(bench.prepared(block, view, nodes=(1, 2, 4))))
    assert round.prepared is not None and round.prepared == certificate


def test_a_certificate_of_a_view_that_was_left_costs_no_check(bench):
    enter(bench, 1)
    bench.hear(1, Prepared(forged(bench.prepared(bench.block(), 0))))
    assert bench.seat.chain.forgeries == 0


def test_a_seat_keeps_the_highest_certificate_that_votes_make(bench):
    round, block = bench.voice.round, bench.block()
    round.prepared = held = bench.prepared(block, 1, nodes=(1, 2, 4))
    for view in 0, 1, 2:
        assert round.prepared is held
        for node in 1, 2, 3:
            round.receive(node, bench.forge.vote(node, Subject(PREPARE, 1, view, block.hash)))
    assert (round.prepared, round.decided) == (bench.prepared(block, 2), None)


def test_a_lock_on_the_block_voted_for_does_not_log_it_again(bench):
    block = bench.block()
    bench.hear(1, Proposal(0, block, None), Prepared(bench.prepared(block)))
    assert ENTRY_FORMAT.decode(bench.store.load().entries[-1].data).block is None


@pytest.mark.parametrize("holds", ["vote", "lock", None])
def test_a_seat_reports_only_until_it_has_something_better_to_say(bench, holds):
    view, block, journal = view_led_by(bench, [1]), bench.block(), bench.seat.journal
    state = {"vote": Proposal(view, block, None), "lock": Lock(block, bench.prepared(block, view))}
    journal.planned = journal.committed = SeatState(
        1, view, **({holds: state[holds]} if holds else {})
    )
    bench.wait(1)
    assert len(bench.said(Report)) == (holds is None)


def test_the_first_view_has_no_reports(bench):
    bench.voice._tickets[1].clear()
    bench.hear(*tickets(bench)[0])
    bench.voice.round.say_again()
    bench.wait(1)
    assert not bench.said(Report)


def test_a_primary_gathers_reports_and_votes_into_a_final_block(bench):
    bench.hear(1, Offer(batch := bench.batch(b"a")))
    enter(bench, view := view_led_by(bench, [0]))
    bench.said(Proposal)
    for node in 1, 2, 3:
        bench.hear(node, Report(1, view, None))
    block = bench.said(Proposal)[-1][1].block
    for phase in PREPARE, COMMIT:
        for node in 1, 2:
            bench.hear(node, bench.forge.vote(node, Subject(phase, 1, view, block.hash)))
    assert bench.store.block(1).block.body.batches == (batch,)


def test_a_lock_is_taken_on_a_certificate_for_a_proposal_that_was_too_early_to_vote_for(bench):
    block = bench.block()
    round = bench.voice.round
    round.receive(1, Proposal(0, block, None))
    round.receive(1, Prepared(bench.prepared(block)))
    round._lock()
    assert bench.seat.journal.planned.lock == Lock(block, bench.prepared(block))


def test_only_what_is_for_the_next_height_is_kept_for_later(bench):
    first = bench.grow(bench.block(author=2))
    second, voice = bench.block(), bench.voice
    bench.hear(1, Proposal(0, second, None), Proposal(0, bench.altered(second, height=3), None))
    bench.hear(1, *(Ticket(height, FALSE) for height in range(4)))
    assert votes(bench) == [] and sorted(voice._tickets) == [1, 2]
    bench.core.receive(2, Blocks((first,), 1), bench.now_ms)
    bench.hear(1, Ticket(3, FALSE))
    assert votes(bench) == [(1, Subject(PREPARE, 2, 0, second.hash))]
    assert voice._tickets[3][1] == (1, FALSE)


def test_a_vote_counts_only_from_its_own_signer(bench):
    subject = Subject(COMMIT, 1, 0, bytes(32))
    bench.hear(1, *(Vote(subject, node, FALSE) for node in (2, 3, 4, 9)))
    for node in 1, 2, 3:
        assert not bench.said(Decided)
        bench.hear(node, bench.forge.vote(node, subject))
    assert {message.certificate.subject for _, message in bench.said(Decided)} == {subject}


# Counting

X, Y = Subject(PREPARE, 1, 1, b"x" * 32), Subject(PREPARE, 1, 1, b"y" * 32)


@pytest.fixture
def count(bench):
    collector, bench.accused = Collector(bench.seat), []
    bench.seat.accuse = bench.accused.append

    def add(subject, *nodes, signature=None):
        cast = [bench.forge.vote(node, subject) for node in nodes]
        return [collector.add(replace(v, signature=signature or v.signature)) for v in cast][-1]

    return add


def test_a_quorum_of_groups_makes_one_certificate(bench, count):
    assert count(X, 3, 4, 1, 1) is None
    certificate = count(X, 2)
    assert certificate.subject == X
    assert statements.is_certified(bench.genesis, bench.keys.verifier, certificate)
    assert count(X, 0) is None
    assert count(replace(X, phase=2), 1, 2, 3) is None
    assert count(replace(X, phase=COMMIT), 1, 2, 3)
    assert not bench.accused


def test_only_a_groups_latest_vote_is_held(bench, count):
    later = replace(X, view=2)
    count(X, 1, 2), count(later, 1)
    assert count(X, 3) is None and count(X, 1) is None
    assert count(later, 2, 3)
    assert not bench.accused


def test_a_group_that_votes_in_ever_later_views_fills_no_memory(bench):
    collector = Collector(bench.seat)
    for view in range(9):
        collector.add(bench.forge.vote(1, replace(X, view=view)))
    assert len(collector._tallies) == 1


def test_a_false_share_costs_only_its_sender_its_say(count):
    count(X, 1, 2)
    assert count(X, 3, signature=FALSE) is None
    assert count(X, 3) is None
    assert count(X, 4).votes.indices() == [1, 2, 4]


def test_two_true_votes_of_a_view_are_evidence_once(bench, count):
    count(X, 1), count(Y, 1, signature=FALSE)
    count(X, 2, signature=FALSE), count(Y, 2)
    count(X, 3), count(Y, 4, 4)
    assert bench.accused == [Evidence(bench.forge.vote(3, X), bench.forge.vote(4, Y))]


def test_a_seat_joins_f_plus_one_wishes_and_follows_a_quorums(bench):
    pacemaker = Pacemaker(bench.seat)
    for group, view, wish, agreed in (1, 9, 0, 0), (1, 1, 0, 0), (2, 3, 3, 3), (3, 5, 5, 5):
        pacemaker.hear(group, view)
        assert (pacemaker.wish, pacemaker.agreed) == (wish, agreed)


@pytest.mark.parametrize(
    "make",
    [
        lambda b, block: Lock(block, b.prepared(block, 3)),
        lambda b, block: Lock(block, b.certificate(block, COMMIT, 2)),
        lambda b, block: Lock(block, forged(b.prepared(block, 2))),
        lambda b, block: Lock(Block(block.header, b.block().body), b.prepared(block, 2)),
        lambda b, block: Lock(far := b.altered(block, height=2), b.prepared(far, 2)),
        lambda b, block: Lock(block, b.prepared(block, 0)),
        lambda b, block: None,
    ],
    ids=[
        "of this view",
        "another phase",
        "forged",
        "another body",
        "another height",
        "older",
        "none",
    ],
)
def test_a_primary_proposes_the_highest_true_lock(bench, make):
    proposer, block = Proposer(bench.seat, bench.voice.offers), bench.block()
    proposer.handle_report(2, Report(1, 3, make(bench, bench.block())))
    proposer.handle_report(1, Report(1, 3, Lock(block, bench.prepared(block, 1))))
    expected = Proposal(3, block, bench.prepared(block, 1))
    for _ in range(2):
        assert proposer.propose(3, FALSE, allow_empty=False) == expected
    assert bench.seat.chain.forgeries <= 1, "a false lock is checked once"


# The log as input


def halved(bench):
    return Block(bench.block().header, bench.block().body)


def padded(bench, block, size_bytes):
    """A prepare certificate of this size."""
    certificate = replace(bench.prepared(block), votes=Certificate(bytes(256), FALSE))
    signers = bytes(256 + size_bytes - len(codec.pack(certificate)))
    return replace(certificate, votes=Certificate(signers, FALSE))


@pytest.mark.parametrize(
    ("make", "is_taken"),
    [
        (lambda b: CutBatch(b.batch(b"a").batch), True),
        (lambda b: CutBatch(b.batch(b"a", node=2).batch), False),
        (lambda b: CutBatch(b.batch(payload=b"\xc1").batch), False),
        (lambda b: Prepare(Proposal(0, b.block(), None)), True),
        (lambda b: Prepare(Proposal(0, halved(b), None)), False),
        (lambda b: TakeLock(padded(b, block := b.block(), 640), block), True),
        (lambda b: TakeLock(padded(b, block := b.block(), 641), block), False),
        (lambda b: TakeLock(b.prepared(block := halved(b)), block), False),
    ],
    ids=range(8),
)
def test_what_breaks_a_limit_is_a_no_op_in_the_log_and_spoils_a_snapshot(make, is_taken):
    bench = Bench()
    journal, entry = Journal(bench.genesis, 1), make(bench)
    journal.apply(ENTRY_FORMAT.encode(entry))
    assert (journal.committed != SeatState()) is is_taken
    assert journal.can_restore(SNAPSHOT_FORMAT.encode(rules.apply(SeatState(), entry))) is is_taken


def test_rubbish_is_a_no_op_and_the_rest_is_not():
    bench = Bench()
    journal, block = Journal(bench.genesis, 1), bench.block()
    entries = (
        Prepare(Proposal(0, block, None)),
        TakeLock(bench.prepared(block), None),
        EnterView(1, 1),
    )
    for data in b"", b"\xc1", *map(ENTRY_FORMAT.encode, entries):
        journal.apply(data)
    assert journal.committed == SeatState(1, 1, None, Lock(block, bench.prepared(block)))
    assert not journal.can_restore(b"\xc1")


def test_a_leader_keeps_no_entry_that_it_has_applied(bench):
    bench.hear(1, Proposal(0, bench.block(), None))
    assert bench.seat.journal.committed.vote and not bench.seat.journal._decoded


def test_the_state_always_fits_a_snapshot(monkeypatch):
    bench = Bench()
    journal = Journal(bench.genesis, 1)
    batches = [bench.batch(b"a", seq=seq).batch for seq in range(limits.LOGGED_BATCHES + 1)]
    for batch in batches:
        journal.apply(ENTRY_FORMAT.encode(CutBatch(batch)))
    assert journal.committed.batches == tuple(batches[:-1])
    assert journal.can_restore(SNAPSHOT_FORMAT.encode(journal.committed))
    assert not journal.can_restore(SNAPSHOT_FORMAT.encode(SeatState(batches=tuple(batches))))
    # A lock that was logged without its block is a little larger than any entry.
    size_bytes = len(ENTRY_FORMAT.encode(CutBatch(batches[0]))) - 640
    for limit_bytes in size_bytes, size_bytes - 1:
        monkeypatch.setattr(limits, "ENTRY_BYTES", limit_bytes)
        snapshot = SNAPSHOT_FORMAT.encode(SeatState(batches=(batches[0],)))
        assert journal.can_restore(snapshot) is (limit_bytes == size_bytes)
