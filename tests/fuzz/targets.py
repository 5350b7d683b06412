"""Every reader of bytes that the project does not control, seeded from the fixtures."""

import re
from functools import cache

import msgpack

from tests.formats.links import read_link
from tests.formats.samples import CODECS, CURRENT, expected, wire_samples
from tests.fuzz.mutations import as_json, as_msgpack, as_toml
from tests.fuzz.sharing_targets import sharing_targets
from tests.fuzz.target import Target, scratch
from wrbft import InputError
from wrbft.cli.operating.public_file import read_public
from wrbft.core import CodecError, Receipt
from wrbft.home import read_genesis
from wrbft.home.config import read_config
from wrbft.home.keys import read_keys
from wrbft.net.api.errors import Refusal
from wrbft.net.api.writing import unpack_bulk
from wrbft.net.links.link import greeting
from wrbft.sharing import Identity

_CHAIN_ID = bytes(32)


def _samples(name):
    return [
        bytes.fromhex(each["bytes"]) for each in wire_samples(CURRENT) if each["format"] == name
    ]


def _codec_target(name):
    write, read = CODECS[name]

    def round_trip(data):
        value = read(data)
        assert read(write(value)) == value

    return Target(round_trip, CodecError, _samples(name), as_msgpack)


def _receipt_target():
    genesis = read_genesis(CURRENT / "sharing" / "genesis.json")
    seeds = [bytes.fromhex(row["receipt"]) for row in expected(CURRENT, "sharing")["transactions"]]

    def verify(data):
        receipt = Receipt.from_bytes(data)
        assert receipt.verify(genesis) == (bytes(receipt) in seeds)

    return Target(verify, CodecError, seeds, as_msgpack)


def _read_frames(data):
    """The first byte says how the stream is cut up, which must make no difference."""
    size, stream = 1 + sum(data[:1]), data[1:]
    pieces = [stream[at : at + size] for at in range(0, len(stream), size)]
    (cut, some), (whole, every) = read_link(_CHAIN_ID, pieces), read_link(_CHAIN_ID, [stream])
    assert (cut.fault, some) == (whole.fault, every)


def _frames_target():
    frames = [len(each).to_bytes(4) + each for each in (b"first", b"", b"second")]
    seeds = [bytes([size]) + greeting(_CHAIN_ID) + b"".join(frames) for size in (0, 6, 255)]
    return Target(_read_frames, (), seeds)


def _read_bulk(body):
    assert unpack_bulk(body) == msgpack.unpackb(body)


def _file_target(read, name, restructured=as_json):
    seed = (CURRENT / name).read_bytes()
    if name.endswith(".toml"):
        # Defaults are written as comments.
        seed = re.sub(rb"(?m)^# (\w+ = )", rb"\1", seed)
    file = scratch(name.replace("/", "-"))
    file.touch(0o600)

    def read_file(data):
        # Emptying the file first would make some file systems flush it each time.
        with file.open("r+b") as opened:
            opened.truncate(opened.write(data))
        read(file)

    return Target(read_file, InputError, [seed], restructured)


def _use_genesis(file):
    genesis = read_genesis(file)
    assert len(genesis.chain_id) == 32 and len(genesis.roster) >= genesis.quorum


@cache
def targets():
    return {
        **{name.replace(" ", "-"): _codec_target(name) for name in CODECS},
        "receipt": _receipt_target(),
        "frames": _frames_target(),
        "bulk": Target(_read_bulk, Refusal, [msgpack.packb([b"", b"a", bytes(300)])], as_msgpack),
        "genesis-file": _file_target(_use_genesis, "sharing/genesis.json"),
        "keys-file": _file_target(read_keys, "log/node-01/keys.json"),
        "config-file": _file_target(read_config, "log/node-01/node.toml", as_toml),
        "public-file": _file_target(read_public, "public.json"),
        "sharing-key-file": _file_target(Identity.load, "sharing/owner.key"),
        **sharing_targets(),
    }
