"""The trusted authority."""

from collections.abc import Iterable

from nacl.bindings import crypto_core_ed25519_is_valid_point

from wrbft.core import Receipt
from wrbft.errors import InputError
from wrbft.sharing.chain.application import authority_of
from wrbft.sharing.client.party import Party
from wrbft.sharing.client.roadside import Roadside
from wrbft.sharing.formats.acts import PSEUDONYMS, Expel, Register
from wrbft.sharing.formats.identity import Identity
from wrbft.sharing.formats.wire import KEY_BYTES


class Authority(Party):
    """Says who may take part. Whose a pseudonym is, it keeps in its own books, off the chain.

    Both methods return a receipt for each thousand pseudonyms.
    """

    def __init__(self, roadside: Roadside, identity: Identity) -> None:
        if identity.pseudonym != authority_of(roadside.genesis):
            raise InputError("this key is not the authority that the genesis names")
        super().__init__(roadside, identity)

    async def register(self, pseudonyms: Iterable[bytes], *, cloud: bool = False) -> list[Receipt]:
        """Admit vehicles or, with `cloud`, parties that may also publish models."""
        return await self._act([Register(each, cloud) for each in _thousands(pseudonyms)])

    async def revoke(self, pseudonyms: Iterable[bytes]) -> list[Receipt]:
        """Shut pseudonyms out for good. The records they uploaded stay."""
        return await self._act([Expel(each) for each in _thousands(pseudonyms)])


def _thousands(pseudonyms: Iterable[bytes]) -> list[tuple[bytes, ...]]:
    distinct = tuple(dict.fromkeys(pseudonyms))
    for each in distinct:
        if len(each) != KEY_BYTES or not crypto_core_ed25519_is_valid_point(each):
            raise InputError(f"{each.hex()} is not a pseudonym: no Ed25519 key has those bytes")
    return [distinct[at : at + PSEUDONYMS] for at in range(0, len(distinct), PSEUDONYMS)]
