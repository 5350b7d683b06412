"""Bytes to text: the one place that knows about compression, pipes and encodings."""

import codecs
import gzip
import io
import re
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, cast

from wrbft.errors import InputError
from wrbft.files.base.options import FileOptions

CHUNK_SIZE = 1 << 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ZIP = b"PK\x03\x04"
_SHAPEFILE = "is a shapefile, which is not read: export it as GeoJSON or CSV"
_NOT_TEXT = {
    b"\x00\x00\x27\x0a": _SHAPEFILE,
    b"\xd0\xcf\x11\xe0": "is a workbook: save it as CSV",
    b"PAR1": "is a Parquet file: export it as CSV",
    b"SQLite format 3": "is a database: export its table as CSV",
}
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19]|\x00+")
# What cp1252 leaves undefined or hardly uses, and Japanese text is full of.
_NOT_WESTERN = re.compile(rb"[\x81-\x83\x86-\x89\x8b\x8d\x8f\x90\x98\x9b\x9d]")
_NMEA_LINE = re.compile(
    rb"(?<![\t,;|])\$[A-Z]{5},[ -)+-~]{0,120}\*[0-9A-F]{2}[\r\n]", re.IGNORECASE
)
_STRAY_BYTES = "wrbft-cp1252"
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", re.IGNORECASE)


class TextFile:
    """A file that can be read any number of times, and what was assumed in reading it."""

    def __init__(self, name: str, options: FileOptions) -> None:
        self.name = name
        self.options = options
        self.notices: list[str] = []
        self._path = Path(name)
        self._errors = "replace"
        if name == "-" or not self._path.is_file():
            self._spool()
        self.encoding = self._find_encoding()

    def error(self, cause: str, place: str | None = None) -> InputError:
        """An error that names the file and, if there is one, the row."""
        return InputError(f"{self.name}: {place}: {cause}" if place else f"{self.name}: {cause}")

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)

    def flag(self, option: str) -> str:
        return self.options.flag_prefix + option

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        """The text from its start, less any byte-order mark, with every line end as a newline."""
        with self._bytes() as raw, io.TextIOWrapper(raw, self.encoding, self._errors) as text:
            if text.read(1) != "\ufeff":
                text.seek(0)
            yield text

    def _spool(self) -> None:
        """Copy a pipe to disk, as telling a file's layout takes more than one look at it."""
        try:
            pipe = nullcontext(sys.stdin.buffer) if self.name == "-" else self._path.open("rb")
            with pipe as raw:
                if self._path.is_char_device():
                    raise self.error("is a device, not a file")
                with tempfile.NamedTemporaryFile(prefix="wrbft-", delete=False) as copy:
                    self._path = Path(copy.name)
                    weakref.finalize(self, self._path.unlink, missing_ok=True)
                    shutil.copyfileobj(raw, copy)
        except OSError as error:
            raise self.error(error.strerror or str(error)) from None

    @contextmanager
    def _bytes(self) -> Iterator[IO[bytes]]:
        try:
            with self._path.open("rb") as raw:
                if raw.peek(len(_ZIP)).startswith(_ZIP):
                    with self._kml_in(raw) as kml:
                        yield kml
                    return
                packed = raw.peek(2).startswith(b"\x1f\x8b")
                yield cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if packed else raw
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise self.error(f"the gzip data is damaged: {error}") from None
        except OSError as error:
            raise self.error(error.strerror or str(error)) from None

    @contextmanager
    def _kml_in(self, raw: IO[bytes]) -> Iterator[IO[bytes]]:
        """A KMZ's document is its doc.kml, or else the first KML that lies least deep."""
        names = _names_in(raw)
        documents = [name for name in names if name.lower().endswith(".kml")]
        if not documents:
            if any(name.lower().endswith(".shp") for name in names):
                raise self.error(_SHAPEFILE)
            raise self.error("is a ZIP archive or a workbook: unpack it, or save it as CSV")
        name = min(documents, key=lambda name: (name.count("/"), name.lower() != "doc.kml"))
        if len(documents) > 1:
            self.notice(f"of the archive's {len(documents)} KML files, only {name!r} was read")
        try:
            with zipfile.ZipFile(raw).open(name) as document:
                yield document
        except (zipfile.BadZipFile, EOFError, zlib.error, RuntimeError) as error:
            raise self.error(f"the KMZ cannot be unpacked: {error}") from None

    def _find_encoding(self) -> str:
        with self._bytes() as raw:
            head = raw.read(CHUNK_SIZE)
        for magic, cause in _NOT_TEXT.items():
            if head.startswith(magic):
                raise self.error(cause)
        stated = self.options.encoding or _marked_encoding(head)
        if not stated and len(_CONTROLS.findall(head)) > max(4, len(head) // 50):
            return self._receivers_encoding(head, self.error("is not a text file"))
        encoding = stated or "utf-8"
        line = self._first_undecodable_line(encoding)
        if line is None:
            return encoding
        flag = self.flag("encoding")
        sound, accents, foreign = self._count_high_bytes()
        if stated or foreign >= accents:
            error = self.error(
                f"the text is not {encoding}: name its encoding with {flag}, "
                "such as cp1251, cp932 or gbk",
                f"line {line}",
            )
            return self._receivers_encoding(b"" if stated else head, error)
        # A file edited on two systems has some of each. Chance alone makes very little sound UTF-8.
        if sound * 10 > accents:
            self._errors = _STRAY_BYTES
        else:
            encoding = "cp1252"
        self.notice(f"text that is not UTF-8 (line {line}) was read as cp1252; {flag} changes it")
        return encoding

    def _receivers_encoding(self, head: bytes, otherwise: InputError) -> str:
        """A GPS receiver's log has noise from its serial line, or binary messages, among NMEA."""
        if len(_NMEA_LINE.findall(head)) < 2:
            raise otherwise
        self.notice("the bytes that are no text were passed over")
        return "latin-1"

    def _first_undecodable_line(self, encoding: str) -> int | None:
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
        with self._bytes() as raw:
            try:
                while chunk := raw.read(CHUNK_SIZE):
                    line += decoder.decode(chunk).count("\n")
                decoder.decode(b"", final=True)
            except UnicodeDecodeError as error:
                return line + error.object[: error.start].count(b"\n")
            except UnicodeError:
                return line
        return None

    def _count_high_bytes(self) -> tuple[int, int, int]:
        """How many are sound UTF-8, how many could be Western accents, and how many could not.

        Western text has an accent here and there. Other scripts have whole words of high bytes.
        """
        sound = accents = foreign = 0
        with self._bytes() as raw:
            while chunk := raw.read(CHUNK_SIZE):
                for run in re.findall(rb"[\x80-\xff]+", chunk):
                    if "\ufffd" not in run.decode("utf-8", "replace"):
                        sound += len(run)
                    elif len(run) <= 2 and not _NOT_WESTERN.search(run):
                        accents += len(run)
                    else:
                        foreign += len(run)
        return sound, accents, foreign


def _names_in(archive: IO[bytes]) -> list[str]:
    try:
        return zipfile.ZipFile(archive).namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return []


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    # Editors change the encoding and leave a declaration of UTF-8 or UTF-16 standing.
    if (declared := _DECLARED.match(head)) and not declared[1].lower().startswith(b"utf"):
        try:
            return FileOptions(encoding=declared[1].decode()).encoding
        except InputError:
            return None
    return None
