"""Walking a JSON document of any size, holding one value of it at a time."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import IO, Any

from wrbft.errors import InputError
from wrbft.files.base.text import CHUNK_SIZE, TextFile
from wrbft.files.base.values import as_vector

MAX_VALUE_SIZE = 1 << 24

_SPACE = re.compile(r"[\s\x1e]*")
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_MAX_DEPTH = 64


def _float(text: str) -> float | str | None:
    """NaN is how many programs write "no value". An infinity stays text, as JSON has none."""
    number = float(text)
    return number if math.isfinite(number) else None if math.isnan(number) else text


_DECODER = json.JSONDecoder(parse_float=_float, parse_constant=_float)


def decode(text: str, start: int = 0) -> tuple[Any, int]:
    """One value and where it ends. Raises ValueError unless it can be written out again."""
    try:
        value, end = _DECODER.raw_decode(text, start)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if text.count("{", start, end) + text.count("[", start, end) > _MAX_DEPTH:
        level = [value]
        for _ in range(_MAX_DEPTH):
            inner = (v.values() if isinstance(v, dict) else v for v in level)
            level = [v for values in inner for v in values if isinstance(v, dict | list)]
        if level:
            raise ValueError("it is nested too deeply")
    if _SURROGATE.search(text, start, end):
        json.dumps(value, ensure_ascii=False).encode()
    return value, end


def cause(error: ValueError) -> str:
    if isinstance(error, UnicodeError):
        return "broken JSON: half of a surrogate pair"
    return f"broken JSON: {error.msg if isinstance(error, json.JSONDecodeError) else error}"


def lowered(value: object) -> dict[str, Any]:
    """An object's members under their names in lower case. Anything else has none."""
    return {key.lower(): item for key, item in value.items()} if isinstance(value, dict) else {}


def flatten(members: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Nested values as "outer.inner", and {"value": 5, "unit": "km/h"} as "name (km/h)"."""
    for key, value in members.items():
        if not isinstance(value, dict):
            if not isinstance(value, list) or key.lower() == "coordinates" or as_vector(value):
                yield prefix + key, value
        elif "value" in value and "unit" in value:
            yield f"{prefix}{key} ({value['unit']})", value["value"]
        else:
            yield from flatten(value, f"{prefix}{key}.")


class JsonStream:
    """Steps through the outer arrays and objects itself, and leaves the rest to `json`."""

    def __init__(self, file: TextFile, text: IO[str]) -> None:
        self._file, self._text = file, text
        self._buffer, self._at = "", 0
        self.line = 1

    def peek(self) -> str:
        """The next character that is not a space, or "" at the end."""
        while True:
            space = _SPACE.match(self._buffer, self._at)
            self._advance(space.end() if space else self._at)
            if self._at < len(self._buffer) or not self._fill():
                return self._buffer[self._at : self._at + 1]

    def value(self) -> Any:
        """The next value, whole."""
        self.peek()
        while True:
            try:
                value, end = decode(self._buffer, self._at)
            except json.JSONDecodeError as error:
                # The buffer's end can fall inside a string, or inside a short token.
                cut = error.msg.startswith("Unterminated") or error.pos > len(self._buffer) - 16
                if cut and self._fill():
                    continue
                self._advance(error.pos)
                raise self.error(cause(error)) from None
            except ValueError as error:
                raise self.error(cause(error)) from None
            # A number that ends near the end of the buffer may go on.
            if end < len(self._buffer) - 2 or not self._fill():
                self._advance(end)
                return value

    def items(self) -> Iterator[None]:
        """Stop before each item of the next array. The caller takes it."""
        return self._between("[", "]")

    def members(self) -> Iterator[str]:
        """Each key of the next object. The caller takes its value."""
        for _ in self._between("{", "}"):
            if self.peek() != '"':
                raise self.error("broken JSON: a name in double quotes was expected")
            key = self.value()
            self._expect(":")
            yield key

    def error(self, text: str) -> InputError:
        return self._file.error(text, f"line {self.line}")

    def _between(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        while self.peek() != closing:
            yield
            if self.peek() != closing:
                self._expect(",")
        self._expect(closing)

    def _expect(self, mark: str) -> None:
        if not (found := self.peek()):
            raise self.error("broken JSON: the file ends too soon")
        if found != mark:
            raise self.error(f"broken JSON: {mark!r} was expected, not {found!r}")
        self._advance(self._at + 1)

    def _advance(self, to: int) -> None:
        self.line += self._buffer.count("\n", self._at, to)
        self._at = to

    def _fill(self) -> bool:
        held = len(self._buffer) - self._at
        if held >= MAX_VALUE_SIZE:
            raise self.error(f"one JSON value is longer than {MAX_VALUE_SIZE:,} characters")
        if more := self._text.read(max(CHUNK_SIZE, held)):
            self._buffer, self._at = self._buffer[self._at :] + more, 0
        return bool(more)
