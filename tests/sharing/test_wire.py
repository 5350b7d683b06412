"""The decoder, on msgpack's extension and on its pure-Python fallback."""

import msgpack
import pytest
from msgpack import fallback

from wrbft.core import Rejected
from wrbft.sharing.formats.wire import pack, unpack


@pytest.fixture(autouse=True, params=["as installed", "pure Python"])
def either_unpacker(request, monkeypatch):
    if request.param == "pure Python":
        monkeypatch.setattr(msgpack, "Unpacker", fallback.Unpacker)


def test_values_come_back():
    values = (None, True, -1, 2**63, 1.5, "é", bytes(70_000), ((), (1, (2,))), tuple(range(4096)))
    assert unpack(pack(*values)) == values


@pytest.mark.parametrize(
    "data",
    [
        b"\x92\x01\xdc\x10\x00" + (b"\x91" * 500 + b"\xc0") * 4096,
        b"\xdc\x10\x00" * 1000,
        pack(*[[0] * 4096] * 16),
        pack([0] * 4097),
        b"\xdd\xff\xff\xff\xff",
    ],
    ids=["nested", "promised", "wide", "long", "huge"],
)
def test_arrays_are_bounded_in_all(data):
    with pytest.raises(Rejected, match=r"too long, too many or too deep|not valid"):
        unpack(data)


@pytest.mark.parametrize(
    "data",
    [b"", b"\x92\x01", pack(1) + b"\0", pack({}), b"\x92\x01\xc7\x00\x01", b"\x92\x01\xa1\xff"],
)
def test_anything_else_is_rejected(data):
    with pytest.raises(Rejected, match="not valid msgpack"):
        unpack(data)
