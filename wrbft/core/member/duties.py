"""The two layers, joined: all that a node does because the roster names it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random

from wrbft.core import limits
from wrbft.core.base.clock import Clock
from wrbft.core.base.settings import Settings
from wrbft.core.base.signing import Signer
from wrbft.core.chain.blocks import Evidence
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.validity import Validator
from wrbft.core.group.log import RaftLog
from wrbft.core.group.member import Membership
from wrbft.core.group.raft import Raft, Role
from wrbft.core.group.records import Ballot, Snapshot
from wrbft.core.member.errands import Errands
from wrbft.core.member.inbox import Inbox
from wrbft.core.member.office import Office
from wrbft.core.member.output import Status
from wrbft.core.member.pool import Pool
from wrbft.core.member.replica import Replica
from wrbft.core.messages import Message
from wrbft.core.seat.context import Seat
from wrbft.core.seat.journal import Journal
from wrbft.core.seat.messages import SeatMessage
from wrbft.core.storage import Commit, Saved, Writes
from wrbft.core.sync.catchup import CatchUp
from wrbft.core.sync.directory import Directory
from wrbft.core.sync.presence import Beacon
from wrbft.core.trace import Recorder


class Duties:
    """They last for one epoch."""

    def __init__(
        self,
        chain: Chain,
        signer: Signer,
        saved: Saved,
        pool: Pool,
        catch_up: CatchUp,
        *,
        settings: Settings,
        clock: Clock,
        random: Random,
        send: Callable[[int, Message], None],
        publish: Callable[[bytes], None],
        trace: bool,
    ) -> None:
        genesis, me = chain.genesis, signer.index
        member = genesis.members[me]
        self._send = send
        self._saved_ballot = saved.ballot
        self._evidence: list[Evidence] = []
        peers = tuple(index for index in genesis.groups[member.group] if index != me)
        log = RaftLog(saved.snapshot, saved.entries)
        ballot, first = saved.ballot, len(chain.head.proofs) * limits.EPOCH_SPAN
        if is_crossing := ballot.term < first:
            # Numbers only rise, as a storage may insist. `recovering` stays: a node that lost its
            # store may have crossed before, and voted in the epoch that it now enters.
            ballot = Ballot(first, None, ballot.recovering)
            log.restore(Snapshot(first, first))
        self.raft = raft = Raft(
            Membership(me, peers, member.weight, ballot, log, settings, clock, send), random
        )
        if is_crossing and peers:
            raft.hurry()
        journal = Journal(genesis, member.group)
        replica = Replica(raft, journal)
        self.seat = seat = Seat(
            me,
            member.group,
            genesis,
            settings,
            clock,
            signer,
            chain,
            Validator(chain, pool.pending),
            journal,
            self._send_to_seat,
            self._evidence.append,
            publish,
        )
        self.directory = directory = Directory(genesis, clock, settings.resend_ms)
        self.beacon = beacon = Beacon(raft, chain, directory, random, send)
        self.office = Office(seat, raft, replica, directory, beacon, send)
        self.errands = errands = Errands(seat, raft, self.office, directory, pool, send)
        self.inbox = Inbox(seat, raft, replica, self.office, directory, beacon, catch_up, errands)
        self.recorder = Recorder(raft, replica, journal, chain) if trace else None
        raft.member.trace = seat.trace = self.recorder
        if self.recorder:
            self.recorder("Restart", None, None)

    def advance(self, pass_on_blocks: Callable[[], None]) -> None:
        """Run the timers, and take every step that has become possible."""
        raft, office = self.raft, self.office
        raft.tick()
        office.follow_log()
        pass_on_blocks()
        self.errands.run()
        office.greet_new_leaders()
        while office.speak(pass_on_blocks):
            pass
        if raft.leader:
            raft.leader.replicate()

    def note_final(self, commits: Sequence[Commit]) -> None:
        if self.recorder:
            for commit in commits:
                self.recorder("Finalize", None, commit.final)
        self.errands.note_final(commits)
        self.office.tell_members(commits)

    def status(self, outside: Status) -> Status:
        """Fill in what only a member has."""
        raft, seat, voice = self.raft, self.seat, self.office.voice
        state = seat.journal.committed
        view = state.view if state.height == seat.chain.head.height + 1 else 0
        return replace(
            outside,
            role=(Role.CANDIDATE if raft.role is Role.PRE_CANDIDATE else raft.role).value,
            term=raft.term,
            recovering=raft.member.ballot.recovering,
            view=view,
            primary=voice.round.primary(view) if voice else None,
            leaders=[
                raft.leader_id if group == seat.group else self.directory.known_leader(group)
                for group in range(len(seat.genesis.groups))
            ],
        )

    def link_down(self, node: int) -> None:
        if node in self.raft.member.peers:
            self.raft.link_down(node)
        elif self.office.voice and self.seat.genesis.group_of(node) is not None:
            self.office.voice.link_down(node)

    def take_writes(self, commits: Sequence[Commit]) -> Writes:
        """What has changed since the last call, to be stored with these blocks."""
        ballot, evidence = self.raft.member.ballot, tuple(self._evidence)
        changed, self._saved_ballot = ballot != self._saved_ballot, ballot
        self._evidence.clear()
        return Writes(ballot if changed else None, *self.raft.log.take_unsaved(), commits, evidence)

    def _send_to_seat(self, group: int, message: SeatMessage) -> None:
        self._send(self.directory.leader(group), message)
