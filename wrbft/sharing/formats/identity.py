"""One party's secret, the keys that follow from it, and its file."""

import json
import os
import re
import secrets
from pathlib import Path
from typing import Final

from nacl.exceptions import CryptoError
from nacl.public import SealedBox
from nacl.signing import SigningKey, VerifyKey

from wrbft.errors import InputError
from wrbft.sharing.formats.keytree import KeyTree, derive
from wrbft.sharing.formats.wire import KEY_BYTES, VERSION, Action, domain

_FORMAT: Final = "wrbft sharing key"
_FILE_BYTES: Final = 4096


class Identity:
    """The keys of a vehicle, a cloud or the authority.

    Its `pseudonym`, an Ed25519 public key, is all that the chain knows of it.
    """

    def __init__(self, secret: bytes | None = None) -> None:
        if secret is not None and len(secret) != KEY_BYTES:
            raise InputError(f"a secret is {KEY_BYTES} bytes")
        self._secret = secret or secrets.token_bytes(KEY_BYTES)
        self._signing = SigningKey(derive(self._secret, b"sign", b"", KEY_BYTES))
        self.pseudonym = bytes(self._signing.verify_key)

    def save(self, path: str | Path) -> None:
        """Write a new file that only its owner can read. An existing one is never replaced."""
        document = {
            "format": _FORMAT,
            "version": VERSION,
            "pseudonym": self.pseudonym.hex(),
            "secret": self._secret.hex(),
        }
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        except FileExistsError:
            raise InputError(f"{path}: exists already, and a key is never overwritten") from None
        with open(descriptor, "w", encoding="ascii") as file:
            file.write(json.dumps(document, indent=2) + "\n")
            file.flush()
            os.fsync(descriptor)

    @staticmethod
    def load(path: str | Path) -> "Identity":
        with open(path, "rb") as file:
            try:
                document = json.loads(file.read(_FILE_BYTES))
            except (ValueError, RecursionError):
                document = None
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            raise InputError(f"{path}: not a key file of the sharing application")
        if (version := document.get("version")) != VERSION:
            raise InputError(
                f"{path}: key format version {version!r}; this release reads version {VERSION}"
            )
        if re.fullmatch("[0-9a-f]{64}", secret := str(document.get("secret"))):
            identity = Identity(bytes.fromhex(secret))
            if identity.pseudonym.hex() == document.get("pseudonym"):
                return identity
        raise InputError(f"{path}: damaged: its secret is not that of its pseudonym")


class Keys:
    """An identity at work on one chain."""

    def __init__(self, identity: Identity, chain_id: bytes) -> None:
        self.pseudonym = identity.pseudonym
        self._signing = identity._signing
        self._domain = domain(chain_id)
        self.nonce_key = derive(identity._secret, b"nonces", chain_id, KEY_BYTES)
        self.tree = KeyTree.owned(
            self.pseudonym, derive(identity._secret, b"data", chain_id, KEY_BYTES)
        )

    def sign(self, action: Action, body: bytes) -> bytes:
        message = bytes([VERSION, action]) + self.pseudonym + body
        return message + self._signing.sign(self._domain + message).signature

    def unseal(self, sealed: bytes) -> bytes | None:
        """Open what `seal_to` made for this pseudonym."""
        try:
            return SealedBox(self._signing.to_curve25519_private_key()).decrypt(sealed)
        except CryptoError:
            return None


def seal_to(pseudonym: bytes, plaintext: bytes) -> bytes:
    """Encrypt to the pseudonym itself, so that no RSU gets to say what key its holder has."""
    try:
        return SealedBox(VerifyKey(pseudonym).to_curve25519_public_key()).encrypt(plaintext)
    except CryptoError:
        raise InputError(f"{pseudonym.hex()} is not a usable public key") from None
