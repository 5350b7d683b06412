"""Reading a home's files strictly, with errors that name the file and the key, and writing them."""

import codecs
import difflib
import json
import math
import os
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final, TypeVar

from wrbft.errors import InputError

FILE_BYTES: Final = 16 * 1024 * 1024

T = TypeVar("T")
_REQUIRED: Final[Any] = object()
_NOUNS: Final[dict[type, str]] = {
    bool: "true or false",
    str: "text",
    int: "a whole number",
    float: "a number",
    list: "a list",
    dict: "a table",
}


class Table:
    """Keys and values from a file. Take each key that is known, then `finish`."""

    def __init__(self, source: object, values: object, prefix: str = "") -> None:
        self._source, self._prefix = source, prefix
        if not isinstance(values, dict):
            raise InputError(f"{source}: {prefix[:-1] or 'the document'} must be a table of keys")
        self._values: dict[str, Any] = values
        self._known: list[str] = []

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self._source}: {self._prefix + key!r} {problem}")

    def check_version(self, version: int) -> None:
        """Accept the versions from 1 to this."""
        found = self.take("version", int)
        if not 1 <= found <= version:
            raise InputError(
                f"{self._source}: has format version {found}; this release reads version {version}"
            )

    def take(self, key: str, kind: type[T], default: T = _REQUIRED) -> T:
        value = self.optional(key, kind)
        if value is None and default is _REQUIRED:
            raise self.error(key, "is missing")
        return default if value is None else value

    def optional(self, key: str, kind: type[T]) -> T | None:
        self._known.append(key)
        value: Any = self._values.get(key)
        if value is None:
            return None
        if kind is float and type(value) is int and abs(value) < 2**63:
            value = float(value)
        if (
            type(value) is not kind
            or (isinstance(value, float) and not math.isfinite(value))
            or (isinstance(value, str) and value.encode(errors="replace").decode() != value)
        ):
            raise self.error(key, f"must be {_NOUNS[kind]}, not {value!r:.60}")
        return value

    def take_bytes(
        self, key: str, size_bytes: int | None = None, default: str = _REQUIRED
    ) -> bytes:
        """A value in hexadecimal. It may be a secret, so no error shows it."""
        text = self.take(key, str, default)
        try:
            data = bytes.fromhex(text)
        except ValueError:
            raise self.error(key, "must be hexadecimal") from None
        if size_bytes is not None and len(data) != size_bytes and text != default:
            raise self.error(key, f"must be {size_bytes} bytes, not {len(data)}")
        return data

    def take_checked(self, key: str, check: Callable[[str], object]) -> str:
        """Text that is absent, empty, or passes a check which raises `ValueError`."""
        text = self.take(key, str, "")
        try:
            if text:
                check(text)
        except ValueError as error:
            raise self.error(key, f"cannot be used: {error}") from None
        return text

    def table(self, key: str) -> "Table":
        return Table(self._source, self.take(key, dict, {}), f"{self._prefix}{key}.")

    def tables(self, key: str) -> list["Table"]:
        rows = enumerate(self.take(key, list))
        return [Table(self._source, row, f"{self._prefix}{key}[{at}].") for at, row in rows]

    def finish(self) -> None:
        """Refuse any key that was not taken: a misspelt setting must not pass for a default."""
        for key in self._values:
            if key not in self._known:
                close = difflib.get_close_matches(key, self._known, n=1)
                hint = f"did you mean {close[0]!r}?" if close else f"use {', '.join(self._known)}"
                raise self.error(key, f"is not a known key: {hint}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the file's name before the errors of whatever is built from its values."""
        try:
            yield
        except ValueError as error:
            raise InputError(f"{self._source}: {error}") from None


def read_text(path: Path) -> str:
    """UTF-8, or UTF-16 with a byte-order mark, as Windows editors save it."""
    try:
        with path.open("rb") as file:
            data = file.read(FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > FILE_BYTES:
        raise InputError(f"{path}: is over the limit of {FILE_BYTES} bytes")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    values: dict[str, object] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key {key!r} occurs twice")
        values[key] = value
    return values


def _parse(path: Path, language: str, parse: Callable[[str], object]) -> Table:
    text = read_text(path)
    try:
        values = parse(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid {language}: {error}") from None
    return Table(path, values)


def read_json(path: Path) -> Table:
    return _parse(path, "JSON", lambda text: json.loads(text, object_pairs_hook=_without_repeats))


def read_toml(path: Path) -> Table:
    return _parse(path, "TOML", tomllib.loads)


def json_text(document: object) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False) + "\n"


def write_new(path: Path, text: str, *, private: bool = False) -> None:
    """Write and sync a file that must not exist: keys that are overwritten are gone for good."""
    try:
        descriptor = os.open(
            path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o644
        )
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def check_private(path: Path) -> None:
    if path.exists() and path.stat().st_mode & 0o077:
        raise InputError(f"{path}: other users can read or change it; run chmod 600 on it")
