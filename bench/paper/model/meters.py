"""What the core is plugged into: keys, an application and a store that charge for each call.

Simulating 2,000 transactions on each of 1,000 nodes would take days, so one stand-in travels for
many. It is as large as they are together, since the courier paces and relays by size.
"""

import struct
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Final

from bench.paper.model.machine import Machine
from wrbft.core import Application, Genesis, Location, Message, State, Writes, encode
from wrbft.core.base.signing import Signer, Verifier
from wrbft.core.courier.cutting import size_of
from wrbft.core.courier.messages import Label
from wrbft.crypto import Certificate
from wrbft.planning.costs import Costs
from wrbft.storage import MemoryStorage

_LENGTH_BYTES: Final = 3
_SERIAL: Final = struct.Struct(">Q")
_SIGNATURE_BYTES: Final = 48
_RECENT_CERTIFICATES: Final = 8


class Cargo:
    """Makes the transactions, and knows how many real ones any bytes stand for."""

    def __init__(self, costs: Costs, stands_for: float, *, aggregates: bool = True) -> None:
        self.stands_for = stands_for
        self.aggregates = aggregates
        """If not, a certificate is charged as the list of its signatures."""
        self.certificates: deque[Certificate] = deque(maxlen=_RECENT_CERTIFICATES)
        self.is_hollow = False
        """For a round that is not measured: transactions are as small as they can be."""
        self._made = 0
        self._packed_bytes = costs.packed_bytes
        together_bytes = round(stands_for * costs.packed_bytes) - _LENGTH_BYTES
        self._size_bytes = costs.transaction_bytes if stands_for == 1 else together_bytes

    def make(self) -> bytes:
        self._made += 1
        return _SERIAL.pack(self._made).ljust(0 if self.is_hollow else self._size_bytes, b".")

    def transactions_in(self, size_bytes: int) -> float:
        return size_bytes / self._packed_bytes

    def weigh(self, message: Message) -> tuple[int, float]:
        """A message's size on a link, and the transactions that its receiver hashes."""
        data = encode(message)
        size_bytes = len(data)
        if not self.aggregates:
            for each in self.certificates:
                more = len(each.indices()) - 1 if each.signature in data else 0
                size_bytes += more * _SIGNATURE_BYTES
        hashed_bytes = size_of(message) if isinstance(message, Label) else len(data)
        return size_bytes, self.transactions_in(hashed_bytes)


class MeteredKeys:
    """One node's signer and verifier."""

    def __init__(self, machine: Machine, cargo: Cargo, signer: Signer, verifier: Verifier) -> None:
        self.index = signer.index
        self._signer, self._verifier, self._cargo = signer, verifier, cargo
        self._costs, self._spend = machine.costs, machine.spend_on_signatures

    def sign(self, message: bytes) -> bytes:
        self._spend(self._costs.sign_us)
        return self._signer.sign(message)

    def prove(self, seed: bytes) -> bytes:
        self._spend(self._costs.sign_us)
        return self._signer.prove(seed)

    def verify(self, index: int, message: bytes, signature: bytes) -> bool:
        return self.verify_all([(index, message, signature)])

    def verify_ticket(self, index: int, seed: bytes, proof: bytes) -> bool:
        return self.verify_all([], [(index, seed, proof)])

    def verify_all(
        self,
        shares: Sequence[tuple[int, bytes, bytes]],
        tickets: Sequence[tuple[int, bytes, bytes]] = (),
    ) -> bool:
        extra = len(shares) + len(tickets) - 1
        self._spend(self._costs.verify_us + extra * self._costs.extra_share_us)
        return self._verifier.verify_all(shares, tickets)

    def certify(self, message: bytes, shares: Mapping[int, bytes]) -> Certificate | None:
        costs = self._costs
        if self._cargo.aggregates:
            self._spend(costs.certificate_us + len(shares) * costs.aggregate_us)
        else:
            self._spend(len(shares.keys() - {self.index}) * costs.verify_us)
        if certificate := self._verifier.certify(message, shares):
            self._cargo.certificates.append(certificate)
        return certificate

    def verify_certificate(self, message: bytes, certificate: Certificate) -> bool:
        if self._cargo.aggregates:
            self._spend(self._costs.certificate_us)
        else:
            self._spend(len(certificate.indices()) * self._costs.verify_us)
        return self._verifier.verify_certificate(message, certificate)

    def verify_certificates(self, items: Sequence[tuple[bytes, Certificate]]) -> bool:
        return all(self.verify_certificate(*item) for item in items)


class MeteredLog(Application):
    name = "log"

    def __init__(self, genesis: Genesis, machine: Machine, cargo: Cargo) -> None:
        super().__init__(genesis)
        self._machine, self._cargo = machine, cargo

    def check(self, transaction: bytes) -> None:
        self._machine.check(self._cargo.stands_for)

    def apply(self, transaction: bytes, state: State) -> None:
        self._machine.execute(self._cargo.stands_for)


class MeteredStorage(MemoryStorage):
    def __init__(self, machine: Machine, cargo: Cargo) -> None:
        super().__init__()
        self._machine, self._cargo = machine, cargo

    def save(self, writes: Writes) -> None:
        super().save(writes)
        # A payload is stored once, so the log's entries, which name those of the blocks, are free.
        batches = [s.batch for each in writes.commits for s in each.final.block.body.batches]
        self._machine.store(self._cargo.transactions_in(sum(len(b.payload) for b in batches)))

    def locate(self, ids: Sequence[bytes]) -> Mapping[bytes, Location]:
        self._machine.validate(len(ids) * self._cargo.stands_for)
        return super().locate(ids)
