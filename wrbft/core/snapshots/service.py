"""A node's part in snapshots: it serves them, and takes one when the window has left it behind."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random
from typing import Final

from wrbft.core.base.clock import Clock
from wrbft.core.base.settings import Settings
from wrbft.core.chain.chain import Chain
from wrbft.core.snapshots.fetcher import PROGRESS_FORMAT, Fetcher, Progress
from wrbft.core.snapshots.pieces import Tally
from wrbft.core.snapshots.replay import Replay
from wrbft.core.snapshots.server import Server
from wrbft.core.snapshots.survey import Proven, Survey
from wrbft.core.storage import Storage, Transfer, Writes, pruning
from wrbft.core.sync.catchup import CatchUp, Lag
from wrbft.core.sync.messages import (
    Decided,
    Keep,
    Presence,
    SnapshotMessage,
    SnapshotOffer,
    SnapshotRequest,
    WantSnapshot,
)
from wrbft.errors import InputError

_SOURCES: Final = 5
_CLAIMANTS: Final = 3
"""Of the sources. The rest are drawn from the roster, so that liars cannot fill the list."""
_SURVEY_WAITS: Final = 4
"""Of `resend_ms`, doubling up to 64 while no offer comes."""


class Snapshots:
    def __init__(
        self,
        chain: Chain,
        storage: Storage,
        catch_up: CatchUp,
        settings: Settings,
        clock: Clock,
        seed: int,
        send: Callable[[int, SnapshotMessage | Decided | Presence], None],
    ) -> None:
        self._chain, self._catch_up, self._settings = chain, catch_up, settings
        self._clock, self._random, self._send = clock, Random(f"snapshots {seed}"), send
        self._storage = able = pruning(storage)
        self._refuse_unable_storage()
        self._server = Server(chain, able, clock, send) if able else None
        self._reader = self._random.getrandbits(48)
        self._numbers = itertools.count(self._reader + 1)
        self._survey: Survey | None = None
        self._survey_waits = _SURVEY_WAITS
        self._next_survey_ms = self._keep_ms = -math.inf
        self._fetcher: Fetcher | None = None
        self._replay: Replay | None = None
        self._installing: Transfer | None = None
        self._stranded_at: int | None = None
        if able:
            self._resume()

    @property
    def trouble(self) -> str | None:
        """Why this node stands still, if it does."""
        if fetcher := self._fetcher:
            target = fetcher.target
            blocks = min(fetcher.last_block, target.height) - target.oldest + 1
            return (
                f"fetching the snapshot of height {target.height}: {fetcher.tally.state_bytes:,} "
                f"of {target.state_bytes:,} bytes of state, and {blocks:,} of "
                f"{target.height - target.oldest + 1:,} blocks"
            )
        if self._stranded_at != self._chain.head.height:
            return None
        remedy = "set `archive = false`" if self._storage else "give it a storage that can prune"
        return (
            f"its peers have pruned height {self._stranded_at + 1}: let it follow an archive, "
            f"or {remedy} so that it can start from a snapshot"
        )

    def receive(self, sender: int, message: SnapshotMessage) -> None:
        if isinstance(message, SnapshotRequest):
            if self._server:
                self._server.receive(sender, message)
        elif isinstance(message, SnapshotOffer):
            if survey := self._survey:
                survey.take(sender, message)
                if survey.best:
                    soon_ms = self._clock.now_ms + self._settings.resend_ms
                    survey.ends_ms = min(survey.ends_ms, soon_ms)
        elif reader := self._fetcher or self._replay:
            reader.receive(sender, message)

    def answer(self, message: SnapshotMessage) -> SnapshotMessage | None:
        if self._server and isinstance(message, SnapshotRequest):
            return self._server.answer(message)
        return None

    def tick(self, me: int | None) -> None:
        """Last in a step: after it the head may be a snapshot's, whose state is not yet saved.

        `me` is this node's number while it has links to the roster.
        """
        if not self._chain.unsaved:
            self._refuse_unable_storage()
        if self._server:
            self._server.tick()
        if self._replay:
            self._run_replay(self._replay)
        elif self._survey:
            self._end_survey(self._survey, me)
        elif self._needs_sources():
            self._begin_survey(me)
        if fetcher := self._fetcher:
            fetcher.tick()
            self._keep(fetcher.sources, fetcher.target.height, fetcher.last_block + 1)
            if fetcher.is_complete:
                self._install(fetcher)

    def add_to(self, writes: Writes) -> Writes:
        """The step's writes, with what snapshots need of them."""
        hold = None
        if self._server and writes.commits:
            hold = self._server.leases.hold_for(writes.commits)
        transfer = self._fetcher.take_unsaved() if self._fetcher else self._installing
        self._installing = None
        return replace(writes, hold=hold, transfer=transfer) if hold or transfer else writes

    def _refuse_unable_storage(self) -> None:
        chain = self._chain
        if not self._storage and (chain.genesis.keep_blocks or chain.head.oldest > 1):
            raise InputError(
                f"epoch {chain.genesis.epoch} of this chain sets keep_blocks, and this node's "
                "storage cannot serve that: it is no `wrbft.core.PruningStorage`"
            )

    def _resume(self) -> None:
        assert self._storage
        fetched = self._storage.fetched()
        if fetched.target:
            progress = PROGRESS_FORMAT.decode(fetched.progress)
            self._fetch(Proven(fetched.target, progress.certificate), progress.tally)
        elif fetched.last_block > self._chain.head.height:
            self._replay_from(())

    def _needs_sources(self) -> bool:
        if self._fetcher:
            return self._fetcher.is_stuck
        lag, is_able = self._catch_up.take_lag(), self._storage and not self._storage.archive
        return lag is Lag.PRUNED or (lag is Lag.LONG and bool(is_able))

    def _begin_survey(self, me: int | None) -> None:
        chain, clock, fetcher = self._chain, self._clock, self._fetcher
        if not clock.reached(self._next_survey_ms):
            return
        self._next_survey_ms = clock.now_ms + _SURVEY_WAITS * self._settings.resend_ms
        others = [n for nodes in chain.genesis.groups for n in nodes if me not in (None, n)]
        self._random.shuffle(others)
        if not fetcher and (not self._storage or self._storage.archive):
            self._look_for_archive(others[:_SOURCES])
            return
        claimants = self._catch_up.claimants()
        self._random.shuffle(claimants)
        if fetcher:
            claimants = sorted([*fetcher.sources, *claimants], key=fetcher.suspicion.blame)
        candidates = [*list(dict.fromkeys(claimants))[:_CLAIMANTS], *others, *claimants]
        asked = list(dict.fromkeys(candidates))[:_SOURCES]
        if not asked:
            return
        for node in asked:
            self._send(node, WantSnapshot(self._reader, chain.head.height, len(chain.head.proofs)))
        wait_ms = self._survey_waits * self._settings.resend_ms
        self._survey = Survey(chain, asked, clock.after(wait_ms))

    def _look_for_archive(self, nodes: Sequence[int]) -> None:
        """Whoever answers with its height is then asked for blocks."""
        height = self._chain.head.height
        is_news, self._stranded_at = self._stranded_at is None, height
        if is_news:
            self._chain.runner.note("snapshot", f"this node may be stuck: {self.trouble}")
        for node in nodes:
            self._send(node, Presence(height, 0, None, wants_reply=True))

    def _end_survey(self, survey: Survey, me: int | None) -> None:
        if survey.silent and not self._clock.reached(survey.ends_ms):
            return
        self._survey, best, fetcher, chain = None, survey.best, self._fetcher, self._chain
        self._survey_waits = _SURVEY_WAITS if best else min(2 * self._survey_waits, 64)
        self._clock.after(0)
        if best is None:
            return
        if fetcher is None:
            if best.head.oldest <= chain.certified_height + 1:
                return
            fetcher = self._fetch(best, None)
        elif best.head.height < fetcher.target.height and me is not None:
            # Whoever offered the target may have been alone in holding its certificate.
            for node in {n for nodes in fetcher.roster.groups for n in nodes} - {me}:
                self._send(node, Decided(fetcher.certificate))
        elif best.head.height > fetcher.target.height and fetcher.is_lost:
            fetcher.retarget(*best)
        fetcher.use(survey.offerers)
        self._keep_ms = -math.inf

    def _fetch(self, target: Proven, tally: Tally | None) -> Fetcher:
        """The old blocks are all below the window, so nothing that counts is dropped with them."""
        assert self._storage and self._server
        chain = self._chain
        chain.freeze()
        self._server.leases.end_all()
        self._catch_up.is_paused = True
        self._fetcher = Fetcher(
            chain,
            self._storage,
            self._settings,
            self._clock,
            self._send,
            self._numbers,
            target.head,
            Progress(target.certificate, tally or Tally()),
            is_resumed=tally is not None,
        )
        chain.runner.note("snapshot", f"the chain's window has passed this node; {self.trouble}")
        return self._fetcher

    def _install(self, fetcher: Fetcher) -> None:
        chain, head = self._chain, fetcher.target
        self._installing = replace(fetcher.take_unsaved() or Transfer(), installed=head)
        self._fetcher = self._survey = None
        chain.move_to(head)
        chain.runner.note(
            "snapshot", f"this node goes on from the snapshot of height {head.height}"
        )
        self._replay_from(fetcher.sources)
        self._clock.after(0)

    def _replay_from(self, sources: Sequence[int]) -> None:
        assert self._storage
        self._catch_up.is_paused = True
        self._replay = Replay(
            self._chain,
            self._storage,
            self._settings,
            self._clock,
            self._send,
            self._numbers,
            sources,
        )

    def _run_replay(self, replay: Replay) -> None:
        replay.tick()
        if replay.is_done:
            self._replay, self._keep_ms, self._catch_up.is_paused = None, -math.inf, False
            self._catch_up.take_lag()
            self._clock.after(0)
        self._keep(replay.sources, 0, 0 if replay.is_done else replay.first_missing)

    def _keep(self, sources: Sequence[int], height: int, first_block: int) -> None:
        if sources and self._clock.reached(self._keep_ms):
            self._keep_ms = self._clock.after(self._settings.status_ms)
            for node in sources:
                self._send(node, Keep(self._reader, height, first_block))
