"""Which part takes which message, and from whom."""

from dataclasses import dataclass

from wrbft.core import limits
from wrbft.core.chain.blocks import FinalBlock, QuorumCertificate
from wrbft.core.group.messages import GroupMessage, InstallSnapshot
from wrbft.core.group.raft import Raft
from wrbft.core.member.errands import Errands
from wrbft.core.member.office import Office
from wrbft.core.member.replica import Replica
from wrbft.core.messages import Forward, ProtocolMessage
from wrbft.core.seat.context import Seat
from wrbft.core.seat.messages import (
    Amend,
    Offer,
    Proposal,
    RoundMessage,
    SeatMessage,
    Ticket,
    Wish,
    height_of,
)
from wrbft.core.sync.catchup import CatchUp
from wrbft.core.sync.directory import Directory
from wrbft.core.sync.messages import Decided, Fetch, Presence
from wrbft.core.sync.presence import Beacon


@dataclass(frozen=True, slots=True)
class Inbox:
    seat: Seat
    raft: Raft
    replica: Replica
    office: Office
    directory: Directory
    beacon: Beacon
    catch_up: CatchUp
    errands: Errands

    def receive(self, sender: int, message: ProtocolMessage) -> None:
        group = self.seat.genesis.members[sender].group
        is_member = group == self.seat.group
        if not is_member:
            self.directory.heard_from(sender)
        if isinstance(message, GroupMessage):
            if is_member:
                self._handle_group_message(sender, message)
        elif isinstance(message, Amend):
            self.errands.handle_amend(message)
        elif isinstance(message, SeatMessage):
            if not is_member:
                self._handle_seat_message(sender, message)
        elif isinstance(message, Presence):
            self._handle_presence(sender, group, message)
        elif isinstance(message, Decided):
            self._handle_decided(sender, message.certificate)
        elif isinstance(message, Forward):
            self._handle_forward(sender, is_member, message)
        elif isinstance(message, Fetch):
            self.catch_up.handle_fetch(sender, message)
        else:
            self.catch_up.handle_blocks(sender, message)

    def _handle_group_message(self, sender: int, message: GroupMessage) -> None:
        journal = self.seat.journal
        if not isinstance(message, InstallSnapshot) or journal.can_restore(message.snapshot.data):
            self.raft.receive(sender, message)
            self.office.follow_log()

    def _handle_forward(self, sender: int, is_member: bool, forward: Forward) -> None:
        batcher, transactions = self.office.batcher, forward.transactions
        if max(map(len, transactions), default=0) > limits.TRANSACTION_BYTES:
            return
        if not self.raft.leader:
            if not is_member:
                self.beacon.tell(sender)
        elif not is_member:
            batcher.add_strangers(transactions, forward.height)
        elif forward.nonce:
            batcher.add_nonce(sender, forward.nonce)
        else:
            batcher.add(transactions, forward.height, retry=forward.retry)

    def _handle_seat_message(self, sender: int, message: Offer | Ticket | RoundMessage) -> None:
        height = self.seat.chain.head.height
        if not isinstance(message, Offer | Ticket):
            self.catch_up.claim(sender, height_of(message) - 1)
        if self.office.voice:
            self.office.voice.receive(sender, message)
        # Point the sender to our leader, or let it know that the height it toils at is final.
        if not self.raft.leader or (
            isinstance(message, Wish | Proposal) and message.height <= height
        ):
            self.beacon.tell(sender)

    def _handle_presence(self, sender: int, group: int, presence: Presence) -> None:
        self.catch_up.claim(sender, presence.height)
        if presence.wants_reply:
            self.beacon.tell(sender)
        if group == self.seat.group:
            self.beacon.member_holds(sender, presence.height)
            return
        if not presence.wants_reply:
            self.beacon.answered_from_outside()
        if presence.term // limits.EPOCH_SPAN == self.raft.term // limits.EPOCH_SPAN:
            self.directory.update(sender, presence)

    def _handle_decided(self, sender: int, certificate: QuorumCertificate) -> None:
        subject, chain, voice = certificate.subject, self.seat.chain, self.office.voice
        if subject.height == chain.certified_height + 1:
            if voice:
                block = voice.round.find_block(subject.block)
            else:
                block = self.seat.journal.find_block(subject.block, self.replica.unapplied())
            if block and chain.extend([FinalBlock(block, certificate)]):
                return
        # A follower whose log lacks the block yet will hear of it again from its own leader.
        if self.raft.leader or self.raft.leader_id in (sender, None):
            self.catch_up.claim(sender, subject.height, urgent=True)
