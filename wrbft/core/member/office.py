"""A leader's time in office: taking up the seat's voice, speaking with it, and laying it down."""

from collections.abc import Callable, Sequence
from typing import Final

from wrbft.core.chain.blocks import Block, FinalBlock
from wrbft.core.group.leader import Leader
from wrbft.core.group.raft import Raft
from wrbft.core.member.replica import Replica
from wrbft.core.seat.batcher import Batcher
from wrbft.core.seat.context import Seat
from wrbft.core.seat.voice import Voice
from wrbft.core.storage import Commit
from wrbft.core.sync.directory import Directory
from wrbft.core.sync.messages import Blocks, Decided, SyncMessage
from wrbft.core.sync.presence import Beacon

_TOLD_DIRECTLY: Final = 16


class Office:
    def __init__(
        self,
        seat: Seat,
        raft: Raft,
        replica: Replica,
        directory: Directory,
        beacon: Beacon,
        send: Callable[[int, SyncMessage], None],
    ) -> None:
        self._seat = seat
        self._raft = raft
        self._replica = replica
        self._directory = directory
        self._beacon = beacon
        self._send = send
        self._leader: Leader | None = None
        self.batcher = Batcher(seat)
        self.voice: Voice | None = None
        """None unless this node leads, and has applied all that it inherited."""

    def follow_log(self) -> None:
        """Apply what the group committed, and take up or lay down the seat's voice."""
        leader, journal = self._raft.leader, self._seat.journal
        if self._leader and self._leader is not leader:
            self._leader = self.voice = None
            journal.lead(None)
        if leader is None:
            self.batcher.clear()
        self._replica.apply_committed()
        if leader and self._leader is None and leader.is_serving:
            journal.lead(leader)
            self._leader, self.voice = leader, Voice(self._seat, self.batcher)
            self._beacon.announce_office()

    def greet_new_leaders(self) -> None:
        for group in self._directory.take_changes():
            if self.voice:
                leader = self._directory.leader(group)
                self._beacon.tell(leader)
                self.voice.greet(group, leader)

    def speak(self, pass_on_blocks: Callable[[], None]) -> bool:
        """Let the seat act once. Return whether that made more possible."""
        seat, voice = self._seat, self.voice
        if voice is None or seat.has_ended:
            return False
        before = self._replica.applied, seat.journal.planned, seat.chain.head
        if voice.advance(self._beacon.held_height()):
            self._beacon.seek_leaders()
        if certificate := voice.round.decided:
            voice.round.decided = None
            block = voice.round.find_block(certificate.subject.block)
            self._tell_outside(Decided(certificate), block)
            if block:
                seat.chain.extend([FinalBlock(block, certificate)], assembled=True)
                pass_on_blocks()
        self._replica.apply_committed()
        return (
            self._replica.applied != before[0]
            or seat.journal.planned is not before[1]
            or seat.chain.head is not before[2]
        )

    def tell_members(self, commits: Sequence[Commit]) -> None:
        """Of the last of these blocks: its certificate, and its body unless the log has it."""
        if self.voice:
            for commit in commits:
                self.batcher.quota.note_final(commit.final.block)
            final = commits[-1].final
            message: SyncMessage = Decided(final.certificate)
            if len(commits) == 1 and not self._seat.journal.find_block(final.block.hash):
                message = Blocks((final,), self._seat.chain.head.height)
            for peer in self._raft.member.peers:
                self._send(peer, message)

    def _tell_outside(self, decided: Decided, block: Block | None) -> None:
        """Tell the seats, and spare the members whose clients wait a hop, if they are few."""
        seat, groups = self._seat, self._seat.genesis.groups
        told = [self._directory.leader(g) for g in range(len(groups)) if g != seat.group]
        served = {each.batch.group for each in block.body.batches} if block else set()
        members = [node for group in sorted(served - {seat.group}) for node in groups[group]]
        for node in dict.fromkeys(told + members if len(members) <= _TOLD_DIRECTLY else told):
            self._send(node, decided)
