"""A key under a passphrase, fit to be kept where others might read it."""

import secrets
import unicodedata
from pathlib import Path
from typing import Final

from nacl.exceptions import CryptoError
from nacl.pwhash import argon2id
from nacl.secret import SecretBox

from wrbft.errors import InputError
from wrbft.sharing.formats.identity import Identity, read_private, write_private

PASSPHRASE_LETTERS: Final = 12

_FORMAT: Final = "wrbft sharing backup"
_PASSES: Final = 3
_MEMORY_BYTES: Final = 64 * 1024 * 1024
"""Both are part of the format, so that a file cannot make its reader spend more."""


def write_backup(identity: Identity, path: str | Path, passphrase: str) -> None:
    if len(passphrase) < PASSPHRASE_LETTERS:
        raise InputError(f"a passphrase has at least {PASSPHRASE_LETTERS} characters")
    salt = secrets.token_bytes(argon2id.SALTBYTES)
    sealed = _box(passphrase, salt).encrypt(identity._secret)
    fields = {"pseudonym": identity.pseudonym.hex(), "salt": salt.hex(), "sealed": sealed.hex()}
    write_private(path, _FORMAT, fields)


def read_backup(path: str | Path, passphrase: str) -> Identity:
    document = read_private(path, _FORMAT, "backup")
    try:
        salt, sealed = (bytes.fromhex(str(document.get(name))) for name in ("salt", "sealed"))
        return Identity(_box(passphrase, salt).decrypt(sealed))
    except (ValueError, CryptoError):
        raise InputError(f"{path}: the passphrase is wrong, or the file is damaged") from None


def _box(passphrase: str, salt: bytes) -> SecretBox:
    """Keyboards differ in how they compose an accented letter."""
    text = unicodedata.normalize("NFC", passphrase).encode(errors="surrogateescape")
    return SecretBox(argon2id.kdf(SecretBox.KEY_SIZE, text, salt, _PASSES, _MEMORY_BYTES))
