"""What the core is plugged into: keys, an application and a store that charge for each call.

Simulating 2,000 transactions on each of 1,000 nodes would take hours, so one small stand-in
travels for a whole batch. Wherever it is sent, hashed, checked or stored, all are charged for.
"""

import struct
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Final

from bench.paper.model.machine import Machine
from wrbft.core import Application, Genesis, Location, Message, State, Writes, encode
from wrbft.core.base.signing import Signer, Verifier
from wrbft.crypto import Certificate
from wrbft.planning.costs import Costs
from wrbft.storage import MemoryStorage

_MARK: Final = b"\xf5wrbft\xfa\xfb"
_SERIAL: Final = struct.Struct(">Q")
_SIGNATURE_BYTES: Final = 48
_RECENT_CERTIFICATES: Final = 8


class Cargo:
    """Makes the transactions, and knows what those inside any bytes would really weigh."""

    def __init__(self, costs: Costs, stands_for: float, *, aggregates: bool = True) -> None:
        self.stands_for = stands_for
        self.aggregates = aggregates
        """If not, a certificate is charged as the list of its signatures."""
        self.certificates: deque[Certificate] = deque(maxlen=_RECENT_CERTIFICATES)
        self._made = 0
        self._size_bytes = costs.transaction_bytes if stands_for == 1 else len(_MARK) + _SERIAL.size
        packed_bytes = costs.packed_bytes if stands_for == 1 else self._size_bytes + 2
        self._missing_bytes = stands_for * costs.packed_bytes - packed_bytes

    def make(self) -> bytes:
        self._made += 1
        return (_MARK + _SERIAL.pack(self._made)).ljust(self._size_bytes, b".")

    def transactions_in(self, data: bytes) -> float:
        return data.count(_MARK) * self.stands_for

    def weigh(self, message: Message) -> tuple[int, float]:
        """A message's size on a link, and the transactions in it."""
        data = encode(message)
        marks = data.count(_MARK)
        size_bytes = len(data) + round(marks * self._missing_bytes)
        if not self.aggregates:
            for each in self.certificates:
                more = len(each.indices()) - 1 if each.signature in data else 0
                size_bytes += more * _SIGNATURE_BYTES
        return size_bytes, marks * self.stands_for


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
        data = [entry.data for entry in writes.entries]
        data += [s.batch.payload for each in writes.commits for s in each.final.block.body.batches]
        if writes.snapshot:
            data.append(writes.snapshot.data)
        self._machine.store(sum(map(self._cargo.transactions_in, data)))

    def locate(self, ids: Sequence[bytes]) -> Mapping[bytes, Location]:
        self._machine.validate(len(ids) * self._cargo.stands_for)
        return super().locate(ids)
