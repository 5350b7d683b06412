"""Holding what a node says against the genesis."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from wrbft.core import Epochs, Genesis, Receipt, Settled
from wrbft.core.chain.blocks import Rejection
from wrbft.core.chain.receipt import outcome_leaves
from wrbft.crypto import merkle_root
from wrbft.errors import InputError
from wrbft.net.client.client import Client, ClientError, Refused, Unavailable


class Prover:
    """A node that cannot prove its word is `Unavailable`, so that another is asked."""

    def __init__(self, genesis: Genesis, on_roster: Callable[[Genesis], None]) -> None:
        self.genesis, self.epochs, self._on_roster = genesis, Epochs(genesis), on_roster

    async def learn(self, client: Client) -> None:
        """Follow the chain's rosters as far as this node can prove them."""
        with suppress(ClientError, InputError):
            epoch = -1
            while epoch < self.epochs.current.epoch:
                epoch = self.epochs.current.epoch
                self._follow(await client.proofs(epoch))

    def check(self, client: Client, receipt: Receipt | None, transaction_id: bytes) -> Receipt:
        if receipt and receipt.id == transaction_id:
            with suppress(InputError):
                self._follow(receipt.proofs)
                if receipt.verify(self.epochs.current):
                    return receipt
        raise Unavailable(f"{client.url} gave no true receipt for {transaction_id.hex()}")

    async def outcomes(self, client: Client, ids: Sequence[bytes]) -> list[Settled]:
        """Each id's outcome as a certified header gives it, at about two requests a block."""
        proven: dict[bytes, Settled] = {}
        heights: set[int] = set()
        for count, id_ in enumerate(ids, 1):
            if id_ not in proven:
                try:
                    found = await client.receipt(id_, epoch=self.epochs.current.epoch)
                except Refused:
                    found = None
                receipt = self.check(client, found, id_)
                if count < len(ids) and receipt.height not in heights:
                    heights.add(receipt.height)
                    proven = await _whole_block(client, receipt) | proven
                proven[id_] = Settled(id_, receipt.height, receipt.reason)
        return [proven[id_] for id_ in ids]

    def _follow(self, proofs: Sequence[bytes]) -> None:
        before = self.epochs.current
        try:
            self.epochs.learn(proofs)
        finally:
            if self.epochs.current is not before:
                self._on_roster(self.epochs.current)


async def _whole_block(client: Client, receipt: Receipt) -> dict[bytes, Settled]:
    """The outcomes in a true receipt's block, if the node's list of them gives the header's root.

    A list leaves out duplicates, so a block that has any gives none.
    """
    with suppress(Refused, ValueError, TypeError, KeyError, AttributeError):
        block = await client.block(receipt.height) or {}
        ids = list(map(bytes.fromhex, block["transactions"]))
        reasons = [block["rejected"].get(id_.hex()) for id_ in ids]
        rejections = [Rejection(at, each) for at, each in enumerate(reasons) if each is not None]
        if merkle_root(outcome_leaves(ids, (), rejections)) == receipt.header.outcomes:
            pairs = zip(ids, reasons, strict=True)
            return {id_: Settled(id_, receipt.height, reason) for id_, reason in pairs}
    return {}
