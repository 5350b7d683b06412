"""What a primary proposes."""

import math
from collections.abc import Collection
from dataclasses import replace

from wrbft.core.chain import statements
from wrbft.core.chain.blocks import PREPARE, SignedBatch
from wrbft.core.chain.draft import Draft
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.seat.context import Seat
from wrbft.core.seat.messages import Lock, Proposal, Report
from wrbft.core.seat.offers import Offers


def is_last_resort(roster: Genesis, view: int) -> bool:
    """Once every seat has had its turn in vain, a new block skips all its transactions.

    The seats may differ on one of them: its outcome, or its `check`, while the only seat that
    would skip it is barred. Any seat accepts this block, so the height passes.
    """
    return view > len(roster.groups)


class Proposer:
    """One height's reports, and the proposal that follows from them."""

    def __init__(self, seat: Seat, offers: Offers) -> None:
        self._seat = seat
        self._offers = offers
        self._reports: dict[int, Report] = {}
        self._due_ms = math.inf
        self._chosen: tuple[list[SignedBatch], bool] | None = None
        self._draft: Draft | None = None
        self._draft_view = 0

    def handle_report(self, group: int, report: Report) -> None:
        if group not in self._reports or report.view >= self._reports[group].view:
            self._reports[group] = report

    def has_heard_enough(self, view: int, patience_ends_ms: float) -> bool:
        """Wait for every seat's lock, or for a quorum's and a while longer.

        A quorum's alone will not do: the newest lock may be with the one honest seat left out,
        which would refuse the proposal, while a Byzantine seat reports and then keeps silent.
        """
        genesis = self._seat.genesis
        heard = sum(report.view >= view for report in self._reports.values())
        return heard == len(genesis.groups) or (
            heard >= genesis.quorum and self._seat.clock.reached(patience_ends_ms)
        )

    def propose(self, view: int, ticket: bytes, *, allow_empty: bool) -> Proposal | None:
        """The block of the highest prepare certificate known, or else a new one.

        After `Busy`, the same call carries on with the same batches.
        """
        if lock := self._highest_lock(view):
            return Proposal(view, lock.block, lock.certificate)
        seat = self._seat
        if self._draft is None or self._draft_view != view:
            chosen, is_full = self._chosen or self._offers.select()
            if not chosen and not allow_empty:
                return None
            self._due_ms = min(self._due_ms, seat.clock.now_ms + seat.settings.block_ms)
            if not is_full and not seat.clock.reached(self._due_ms):
                return None
            self._chosen = chosen, True
            skips: Collection[int] = range(seat.genesis.block_transactions)
            if not is_last_resort(seat.genesis, view):
                skips = seat.validator.screen.skips(chosen)
            time_ms = seat.timekeeper.choose(seat.chain.head, view)
            self._draft = Draft(seat.chain, chosen, skips, time_ms, seat.handover)
            self._draft_view, self._chosen = view, None
        return Proposal(view, self._draft.seal(seat.signer, ticket), None)

    def _highest_lock(self, view: int) -> Lock | None:
        locks = {
            group: r.lock for group, r in self._reports.items() if r.lock and r.lock.view < view
        }
        for group in sorted(locks, key=lambda group: -locks[group].view):
            if self._is_genuine(locks[group]):
                return locks[group]
            self._reports[group] = replace(self._reports[group], lock=None)
        return None

    def _is_genuine(self, lock: Lock) -> bool:
        chain = self._seat.chain
        return (
            lock.block.header.height == chain.head.height + 1
            and statements.is_about(lock.certificate, PREPARE, lock.block.header)
            and lock.block.is_whole()
            and self._seat.validator.is_certified(lock.certificate)
        )
