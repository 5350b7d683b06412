"""What spec/SeatCode.tla assumes of those who log an entry. Each test is named for one line."""

import re
from unittest import mock

import pytest

from tests.core.story import Story
from tests.guards.bench import Seated, forged
from wrbft.core.chain.blocks import COMMIT
from wrbft.core.seat.messages import Prepared, Proposal, Wish
from wrbft.core.seat.voice import Voice
from wrbft.model.catalogue import spec_folder


def test_each_assumption_has_a_test():
    text = (spec_folder() / "SeatCode.tla").read_text()
    assumed = re.findall(
        r"(\w+)\(e\)", re.search(r"CallersChecked\(e\) ==(.*?)\n\n", text, re.S)[1]
    )
    assert len(assumed) == 4
    for name in assumed:
        assert "test" + re.sub("([A-Z])", r"_\1", name).lower() in globals()


def test_opens_above_final_block():
    advance, opened = Voice.advance, set()

    def watched(voice, held_height):
        is_overdue = advance(voice, held_height)
        seat = voice._seat
        assert seat.chain.head.height >= seat.journal.planned.height - 1
        opened.add(seat.journal.planned.height)
        return is_overdue

    with mock.patch.object(Voice, "advance", watched):
        story = Story([3, 1, 1, 1])
        for number in range(3):
            story.commit(story.leader(0), b"%d" % number)
    assert opened >= {1, 2, 3}


@pytest.mark.parametrize(
    ("change", "is_logged"),
    [({}, True), ({"outcomes": bytes(32)}, False), ({"parent": bytes(32)}, False)],
)
def test_prepares_valid_block(change, is_logged):
    bench = Seated()
    bench.hear(1, Proposal(0, bench.altered(bench.block(), **change), None))
    assert bool(bench.seat.journal.committed.vote) == is_logged


CERTIFICATES = {
    "true": lambda b, block: b.prepared(block),
    "forged": lambda b, block: forged(b.prepared(block)),
    "short of a quorum": lambda b, block: b.prepared(block, nodes=(1, 2)),
    "of the other phase": lambda b, block: b.certificate(block, COMMIT),
    "of another block": lambda b, _: b.prepared(b.block(author=2)),
    "of another height": lambda b, block: b.prepared(block, height=2),
}


@pytest.mark.parametrize("kind", CERTIFICATES)
def test_justification_is_certified(kind):
    bench = Seated()
    block, primary = bench.block(), bench.voice.round.primary
    view = next(view for view in range(1, 9) if primary(view) != 0)
    for node in 1, 2, 3:
        bench.hear(node, Wish(1, view))
    bench.hear(primary(view), Proposal(view, block, CERTIFICATES[kind](bench, block)))
    assert bool(bench.seat.journal.committed.vote) == (kind == "true")


@pytest.mark.parametrize("kind", CERTIFICATES)
def test_lock_is_certified(kind):
    bench = Seated()
    block = bench.block()
    bench.hear(1, Proposal(0, block, None), Prepared(CERTIFICATES[kind](bench, block)))
    assert bool(bench.seat.journal.committed.lock) == (kind == "true")
