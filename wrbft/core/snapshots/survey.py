"""Asking several peers at once which snapshot they can serve."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from wrbft.core.chain.anchor import check_head
from wrbft.core.chain.blocks import QuorumCertificate
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.head import Head
from wrbft.core.sync.messages import SnapshotOffer
from wrbft.errors import InputError


class Proven(NamedTuple):
    head: Head
    certificate: QuorumCertificate


class Survey:
    """Each peer holds its state from its own offer on, so all can serve the highest."""

    def __init__(self, chain: Chain, asked: Collection[int], ends_ms: float) -> None:
        self._chain = chain
        self.silent = set(asked)
        self.ends_ms = ends_ms
        self.offerers: list[int] = []
        self.best: Proven | None = None

    def take(self, sender: int, offer: SnapshotOffer) -> None:
        if sender not in self.silent:
            return
        self.silent.remove(sender)
        chain, known = self._chain, self._chain.head.proofs
        head = replace(offer.head, proofs=(*known, *offer.head.proofs))
        try:
            head, _ = check_head(chain.genesis, chain.verifier, known, head, offer.anchor)
        except InputError:
            chain.forgeries += 1
            return
        self.offerers.append(sender)
        if self.best is None or head.height > self.best.head.height:
            self.best = Proven(head, offer.anchor.certificate)
