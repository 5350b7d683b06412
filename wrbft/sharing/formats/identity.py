"""One party's secret, the keys that follow from it, and its file."""

import json
import logging
import os
import re
import secrets
import stat
from collections.abc import Mapping
from contextlib import suppress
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
_CACHED_TREES: Final = 64

_log = logging.getLogger(__name__)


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
        fields = {"pseudonym": self.pseudonym.hex(), "secret": self._secret.hex()}
        write_private(path, _FORMAT, fields)

    @staticmethod
    def load(path: str | Path) -> "Identity":
        """Read a key file. It logs a warning if other users can read it too."""
        identity = read_key(path)
        if warning := exposure(path):
            _log.warning("%s", warning)
        return identity


def read_key(path: str | Path) -> Identity:
    document = read_private(path, _FORMAT, "key")
    if re.fullmatch("[0-9a-f]{64}", secret := str(document.get("secret"))):
        identity = Identity(bytes.fromhex(secret))
        if identity.pseudonym.hex() == document.get("pseudonym"):
            return identity
    raise InputError(f"{path}: damaged: its secret is not that of its pseudonym")


def exposure(path: str | Path) -> str | None:
    """A warning, if a key file is open to anyone but its owner."""
    mode = os.stat(path).st_mode
    if not (stat.S_ISREG(mode) and mode & 0o066):
        return None
    return (
        f"{path}: other users can {'read' if mode & 0o044 else 'overwrite'} this key "
        f"(mode {stat.S_IMODE(mode):03o}): `chmod 600` it, and rotate it if one may have"
    )


def write_private(path: str | Path, name: str, fields: Mapping[str, object]) -> None:
    """Write a new JSON file for its owner alone, so that it survives a loss of power."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path}: exists already, and a key is never overwritten") from None
    with open(descriptor, "w", encoding="ascii") as file:
        file.write(json.dumps({"format": name, "version": VERSION, **fields}, indent=2) + "\n")
        file.flush()
        os.fsync(descriptor)
    # A folder that cannot be opened or synced has still taken the file.
    with suppress(OSError):
        folder = os.open(Path(path).parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def read_private(path: str | Path, name: str, what: str) -> dict[str, object]:
    with open(path, "rb") as file:
        try:
            document = json.loads(file.read(_FILE_BYTES))
        except (ValueError, RecursionError):
            document = None
    if not isinstance(document, dict) or document.get("format") != name:
        raise InputError(f"{path}: not a {what} file of the sharing application")
    if (version := document.get("version")) != VERSION:
        raise InputError(
            f"{path}: {what} format version {version!r}; this release reads version {VERSION}"
        )
    return document


class Keys:
    """An identity at work on one chain."""

    def __init__(self, identity: Identity, chain_id: bytes) -> None:
        self.pseudonym = identity.pseudonym
        self._signing = identity._signing
        self._domain = domain(chain_id)
        self.nonce_key = derive(identity._secret, b"nonces", chain_id, KEY_BYTES)
        self._root = derive(identity._secret, b"data", chain_id, KEY_BYTES)
        self.tree = KeyTree.owned(self.pseudonym, self._root)
        """That of generation 0."""
        self._trees: dict[int, KeyTree] = {}

    def tree_of(self, generation: int) -> KeyTree:
        """No key of one generation says anything about another's."""
        if generation and generation not in self._trees:
            if len(self._trees) >= _CACHED_TREES:
                self._trees.clear()
            root = derive(self._root, b"generation", generation.to_bytes(8), KEY_BYTES)
            self._trees[generation] = KeyTree.owned(self.pseudonym, root)
        return self._trees.get(generation, self.tree)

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
