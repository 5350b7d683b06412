"""A block that the operator knows the chain to hold.

The keys of nodes that have left could sign another branch, which the genesis alone cannot tell
from the true one.
"""

from wrbft.core import Ledger, Writes
from wrbft.core.chain.proofs import PROOF_FORMAT
from wrbft.errors import InputError, WrbftError
from wrbft.home.config import split_pin
from wrbft.net.host.errors import OutOfTouch


class Pin:
    def __init__(self, text: str, ledger: Ledger) -> None:
        try:
            self.height, self._hash = split_pin(text) if text else (0, b"")
        except ValueError as error:
            raise InputError(str(error)) from None
        self._ledger = ledger
        self.check_held()

    def trusted_ledger(self) -> Ledger:
        """The ledger, unless it is still short of the pinned block. Raises `OutOfTouch`."""
        if self._ledger.head.height < self.height:
            raise OutOfTouch(f"this node has yet to reach its pinned block, at {self.height}")
        return self._ledger

    def check_held(self) -> None:
        """A block that has been pruned since was checked when it came."""
        if final := self._ledger.block(self.height):
            self._check(final.block.hash)

    def check_coming(self, writes: Writes) -> None:
        """Raise before another block is stored in the pinned one's place, or it is passed by."""
        if (head := writes.installed) and self._ledger.head.height < self.height < head.oldest:
            last_blocks = (PROOF_FORMAT.decode(proof).header for proof in head.proofs)
            header = next((each for each in last_blocks if each.height == self.height), None)
            if header is None:
                raise WrbftError(
                    f"the chain keeps no block below {head.oldest}, so the one pinned at "
                    f"{self.height} cannot be checked: pin a later one, or an epoch's last"
                )
            self._check(header.hash)
        for commit in writes.commits:
            if commit.head.height == self.height:
                self._check(commit.head.hash)

    def _check(self, found: bytes) -> None:
        if found != self._hash:
            raise WrbftError(
                f"the block at height {self.height} is {found.hex()}, not the pinned "
                f"{self._hash.hex()}. If the pin is right, this node was shown a forged chain: "
                "discard its store, and follow another node"
            )
