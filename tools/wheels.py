"""Making a wheel smaller, without changing what it does."""

import csv
import io
import re
import zipfile
from base64 import urlsafe_b64encode
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory

from tools.project import run

_COMPILED_SOURCES = re.compile(r"\.(c|cpp|h|hpp|pyx|pxd|pxi)$")


def shrink(wheel: Path, into: Path, strip: str) -> int:
    """Copy a wheel without its binaries' symbols and sources. Returns its unpacked bytes."""
    record = io.StringIO()
    rows = csv.writer(record, lineterminator="\n")
    with zipfile.ZipFile(wheel) as source, zipfile.ZipFile(into / wheel.name, "w") as copy:
        (listing,) = (e for e in source.infolist() if re.fullmatch(r"[^/]+/RECORD", e.filename))
        for entry in source.infolist():
            if entry is listing or entry.is_dir() or _COMPILED_SOURCES.search(entry.filename):
                continue
            data = source.read(entry)
            if entry.filename.endswith(".so"):
                data = _stripped(data, strip)
            copy.writestr(entry, data)
            digest = urlsafe_b64encode(sha256(data).digest()).rstrip(b"=").decode()
            rows.writerow([entry.filename, f"sha256={digest}", len(data)])
        rows.writerow([listing.filename, "", ""])
        copy.writestr(listing, record.getvalue())
        return sum(entry.file_size for entry in copy.infolist())


def _stripped(library: bytes, strip: str) -> bytes:
    with TemporaryDirectory() as folder:
        path = Path(folder, "library.so")
        path.write_bytes(library)
        run(strip, "--strip-unneeded", path)
        return path.read_bytes()
