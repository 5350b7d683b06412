"""The valid batches that a seat knows to be waiting, its own and other groups'."""

from wrbft.core import limits
from wrbft.core.base.clock import Retry
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import Batch, SignedBatch
from wrbft.core.chain.validity import Invalid
from wrbft.core.seat.batcher import unordered
from wrbft.core.seat.context import Seat
from wrbft.core.seat.messages import Offer
from wrbft.core.seat.quota import block_transactions


class Offers:
    def __init__(self, seat: Seat) -> None:
        self._seat = seat
        self.held: dict[int, dict[int, tuple[SignedBatch, int]]] = {}
        """By group and seq: the batch, and how many transactions it holds."""
        self._own: list[SignedBatch] = []
        self._logged: tuple[Batch, ...] = ()
        self._sent: dict[int, int] = {}
        self._overdue = Retry(seat.clock, seat.settings.resend_ms)

    def handle_offer(self, signed: SignedBatch) -> None:
        batch, tips = signed.batch, self._seat.chain.head.tips
        if batch.group >= len(tips) or self._is_settled(batch):
            return
        tip = tips[batch.group]
        if tip.precedes(batch) or tip.seq + 1 < batch.seq <= tip.seq + limits.LOGGED_BATCHES:
            try:
                self._hold(signed)
            except Invalid:
                return

    def sign_logged(self) -> None:
        """Sign the group's batches while its log still commits them, which saves a round trip.

        A successor may then sign another batch of the same number. The chain takes one, and the
        pools send again what was in the other.
        """
        seat = self._seat
        logged = seat.journal.planned.batches
        if logged is self._logged:
            return
        if not self._own:
            self._overdue.restart()
        for batch in unordered(logged, seat.chain.head.tips[seat.group])[len(self._own) :]:
            # A block with a batch that nobody else can have yet would hold every seat up.
            if seat.clock.pace.is_publishing(batch.payload):
                return
            signature = seat.signer.sign(statements.for_batch(seat.genesis, batch))
            signed = SignedBatch(batch, seat.me, signature)
            seat.validator.trust(signed)
            self._own.append(signed)
            self._hold(signed)
        self._logged = logged

    def prune(self) -> None:
        """Forget what the chain has ordered, or has made unorderable."""
        tips = self._seat.chain.head.tips
        for group, batches in list(self.held.items()):
            tip = tips[group]
            for seq, (signed, _) in list(batches.items()):
                if seq <= tip.seq + 1 and not tip.precedes(signed.batch):
                    del batches[seq]
            if not batches:
                del self.held[group]
        left = len(unordered((each.batch for each in self._own), tips[self._seat.group]))
        if left < len(self._own):
            self._own = self._own[len(self._own) - left :]
            self._overdue.restart()

    def work(self) -> SignedBatch | None:
        """A batch that is next in its group's sequence."""
        tips = self._seat.chain.head.tips
        for group, batches in self.held.items():
            if found := batches.get(tips[group].seq + 1):
                return found[0]
        return None

    def select(self) -> tuple[list[SignedBatch], bool]:
        """Fill a block, a batch from each group in turn, the longest neglected first.

        Also return whether it is full.
        """
        seat = self._seat
        tips = {group: seat.chain.head.tips[group] for group in self.held}
        turns = sorted(tips, key=lambda group: (tips[group].height, group))
        chosen: list[SignedBatch] = []
        room, room_bytes = block_transactions(seat), limits.BLOCK_BYTES
        is_full = False
        while turns and len(chosen) < limits.BLOCK_BATCHES:
            group = turns.pop(0)
            signed, size = self.held[group].get(tips[group].seq + 1, (None, 0))
            if signed and tips[group].precedes(signed.batch):
                size_bytes = signed.batch.size_bytes
                if (size <= room or not chosen) and size_bytes <= room_bytes:
                    chosen.append(signed)
                    room, room_bytes = room - size, room_bytes - size_bytes
                    tips[group] = tips[group].then(signed.batch)
                    turns.append(group)
                else:
                    is_full = True
        return chosen, is_full or room <= 0 or bool(turns)

    def offer_to(self, primary: int, after_seq: int) -> None:
        """Our batches go to the primary alone, which keeps the traffic linear in K."""
        if primary != self._seat.group:
            for signed in self._own:
                if signed.batch.seq > max(after_seq, self._sent.get(primary, 0)):
                    self._sent[primary] = signed.batch.seq
                    self._seat.send(primary, Offer(signed))

    def offer_overdue(self) -> None:
        """Send a batch that keeps being passed over to all, so that an honest author gets it."""
        if self._own and self._overdue.fired():
            self._seat.broadcast(Offer(self._own[0]))
            self._sent.clear()

    def forget_sent(self, group: int) -> None:
        self._sent.pop(group, None)

    def _is_settled(self, batch: Batch) -> bool:
        """Whether the batch held under this number stays: it is the same, or it can be ordered."""
        held = self.held.get(batch.group, {})
        if batch.seq not in held:
            return False
        rival, tip = held[batch.seq][0].batch, self._seat.chain.head.tips[batch.group]
        in_order = (held[seq][0].batch for seq in sorted(held))
        return rival.digest == batch.digest or rival in unordered(in_order, tip)

    def _hold(self, signed: SignedBatch) -> None:
        size = self._seat.validator.check_batch(signed)
        self.held.setdefault(signed.batch.group, {})[signed.batch.seq] = signed, size
