"""The trusted authority."""

import math
from collections.abc import Iterable
from typing import Self

from nacl.bindings import crypto_core_ed25519_is_valid_point

from wrbft.core import Receipt
from wrbft.errors import InputError
from wrbft.sharing.client.party import Party
from wrbft.sharing.client.roadside import Roadside
from wrbft.sharing.formats.acts import (
    LONGEST_RETENTION_S,
    PSEUDONYMS,
    Appoint,
    Expel,
    Register,
    Retain,
    assent,
)
from wrbft.sharing.formats.identity import Identity, Keys
from wrbft.sharing.formats.wire import KEY_BYTES, Action


class Authority(Party):
    """Says who may take part. Whose a pseudonym is, it keeps in its own books, off the chain.

    `register` and `revoke` return a receipt for each thousand pseudonyms.
    """

    def __init__(self, roadside: Roadside, identity: Identity) -> None:
        if identity.pseudonym not in roadside._authorities:
            raise InputError(
                "this key is not the authority that the genesis names, nor a later one"
            )
        super().__init__(roadside, identity)

    @classmethod
    async def connect(cls, roadside: Roadside, identity: Identity) -> Self:
        """For any key of the office: the constructor cannot ask the chain who has succeeded."""
        if identity.pseudonym not in roadside._authorities:
            terms = await Party(roadside, identity)._terms()
            roadside._authorities |= {terms.authority, terms.standby} & {identity.pseudonym}
        return cls(roadside, identity)

    async def register(self, pseudonyms: Iterable[bytes], *, cloud: bool = False) -> list[Receipt]:
        """Admit vehicles or, with `cloud`, parties that may also publish models."""
        return await self._act([Register(each, cloud) for each in _thousands(pseudonyms)])

    async def revoke(self, pseudonyms: Iterable[bytes]) -> list[Receipt]:
        """Shut pseudonyms out for good, with any that they rotated to. Their records stay."""
        receipts = await self._act([Expel(each) for each in _thousands(pseudonyms)])
        # Owners must hear of it before their next upload.
        await self._roadside._rsus.spread()
        return receipts

    async def rotate(self, successor: Identity, *, standby: bool = False) -> Receipt:
        """Pass the office to a new key, which must have been saved. The standby may do so too.

        With `standby`, the new key becomes the standby: only it can then name another.
        """
        keys = Keys(successor, self._roadside.genesis.chain_id)
        word = assent(keys, Action.APPOINT, self.pseudonym)
        [receipt] = await self._act([Appoint(successor.pseudonym, word, standby)])
        self._roadside._authorities.add(successor.pseudonym)
        return receipt

    async def retain(self, period_s: float | None) -> Receipt:
        """Have the chain forget a record, or a request that has ended, after this long.

        It holds for what is stored already. None keeps whatever has not yet been forgotten.
        """
        if period_s is not None and not 0 < period_s <= LONGEST_RETENTION_S:
            raise InputError("a retention period is from a second to 100 years")
        return (await self._act([Retain(math.ceil(period_s or 0))]))[0]


def _thousands(pseudonyms: Iterable[bytes]) -> list[tuple[bytes, ...]]:
    distinct = tuple(dict.fromkeys(pseudonyms))
    for each in distinct:
        if len(each) != KEY_BYTES or not crypto_core_ed25519_is_valid_point(each):
            raise InputError(f"{each.hex()} is not a pseudonym: no Ed25519 key has those bytes")
    return [distinct[at : at + PSEUDONYMS] for at in range(0, len(distinct), PSEUDONYMS)]
