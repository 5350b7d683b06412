"""Clients that submit, retry and remember what they were told."""

import itertools
from collections.abc import Collection

from wrbft.core import Abandoned, Busy, InvalidTransaction, PoolFull, Settled
from wrbft.sim import probe
from wrbft.sim.checks.violation import Violation
from wrbft.sim.claims import BREAKS_ADMIT, BREAKS_APPLY, DOUBTFUL, MALFORMED, RELEASES
from wrbft.sim.cluster import Cluster
from wrbft.sim.host import Host


class Clients:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._random = cluster.random
        self._serial = itertools.count()
        self._sent: list[bytes] = []
        self._waiting: dict[tuple[Host, bytes], int] = {}
        """With the start of the host that took it: a crash releases a host from its debts."""
        self.acknowledged: dict[bytes, Settled] = {}
        self.finds_bugs = False
        """Whether some transactions are those that set off an application's faults."""
        self.most_bytes = 0
        self._is_submitting = False
        cluster.on_settled, cluster.on_abandoned = self._hear, self._release

    def keep_submitting(self, mean_gap_ms: float) -> None:
        self._is_submitting = True
        self._tick(mean_gap_ms)

    def stop(self) -> None:
        self._is_submitting = False

    def submit_to(self, host: Host) -> None:
        """A few transactions: mostly new, some contending for a name, some sent before."""
        count = self._random.choice([1, 1, 2, 5])
        self._offer(host, [self._transaction() for _ in range(count)])

    def owed_by(self, hosts: Collection[Host]) -> list[tuple[Host, bytes]]:
        """What these hosts took, and have neither answered nor forgotten in a crash."""
        return [
            (host, transaction_id)
            for (host, transaction_id), start in self._waiting.items()
            if host in hosts and host.starts == start and host.core
        ]

    def _offer(self, host: Host, transactions: list[bytes]) -> None:
        if host.core is None:
            return
        try:
            ids = host.submit(transactions)
        except PoolFull:
            return
        except Busy:
            self._cluster.engine.after(1, self._offer, host, transactions)
            return
        except InvalidTransaction as error:
            if not transactions[error.position].startswith((MALFORMED, DOUBTFUL, BREAKS_ADMIT)):
                raise Violation("nothing valid is given up", f"{host.name}: {error}") from None
            return
        self._waiting.update({(host, each): host.starts for each in ids})
        ledger, oldest = self._cluster.ledger, probe.chain(host.core).head.oldest
        if ledger.may_recur is not None:
            ledger.may_recur.update(i for i in ids if ledger.outcomes.get(i, (oldest,))[0] < oldest)

    def _tick(self, mean_gap_ms: float) -> None:
        if self._is_submitting:
            self.submit_to(
                self._random.choice([h for h in self._cluster.machines() if h.index >= 0])
            )
            gap_ms = self._random.expovariate(1 / mean_gap_ms)
            self._cluster.engine.after(gap_ms, self._tick, mean_gap_ms)

    def _transaction(self) -> bytes:
        roll, serial = self._random.random(), next(self._serial)
        if roll < 0.15 and self._sent:
            return self._random.choice(self._sent)
        transaction = b"%d=%d" % (serial % 3 if roll > 0.8 else serial, serial)
        if self.finds_bugs and self._random.random() < 0.3:
            kinds = [DOUBTFUL, BREAKS_APPLY, RELEASES, BREAKS_ADMIT, MALFORMED]
            transaction = self._random.choices(kinds, [6, 4, 4, 1, 1])[0] + transaction
        if self.most_bytes:
            transaction += bytes(int(self.most_bytes * self._random.random() ** 3))
        # A few of the first stay, to be sent again when they may have left the window.
        self._sent = [*self._sent[:2], *self._sent[2:][-5:], transaction]
        return transaction

    def _hear(self, host: Host, settled: Settled) -> None:
        self._waiting.pop((host, settled.id), None)
        self.acknowledged[settled.id] = settled

    def _release(self, host: Host, abandoned: Abandoned) -> None:
        self._waiting.pop((host, abandoned.id), None)
