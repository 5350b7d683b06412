"""The file that an operator hands over: a node's public keys, and where it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import x25519

from wrbft.core import Member, codec
from wrbft.crypto import PublicKey
from wrbft.errors import InputError
from wrbft.home import Keys
from wrbft.home.address import split_address, split_url
from wrbft.home.document import Table, read_json
from wrbft.home.genesis_file import member_to_json

PUBLIC_FILE: Final = "public.json"
FORMAT_VERSION: Final = 1
_PROOF_TAG: Final = b"WRBFT-V1-PUBLIC-FILE"
_RANGES: Final = {"lat": (-90, 90), "lon": (-180, 180), "weight": (0, 1), "group": (0, 4095)}


@dataclass(frozen=True, slots=True)
class Applicant:
    """A member to be. Its group and weight are stand-ins unless its operator chose them."""

    path: Path
    member: Member
    has_group: bool
    has_weight: bool


def _statement(member: Member) -> bytes:
    """Addresses and positions are left out, as they are of the chain's fingerprint."""
    return codec.pack((member.id, member.public_key, member.tls_certificate, member.box_key))


def public_document(keys: Keys, **fields: object) -> dict[str, object]:
    """The file's content. `fields` are those of `Member`; None leaves one to the assembler."""
    member = keys.member(**fields)
    proof = keys.bls.sign(_statement(member), dst=_PROOF_TAG)
    given = {key: value for key, value in member_to_json(member).items() if value is not None}
    return {"version": FORMAT_VERSION, **given, "proof": proof.hex()}


def read_public(path: Path) -> Applicant:
    table = read_json(path)
    if "bls_secret" in table:
        raise InputError(f"{path}: holds a node's secrets; hand over its {PUBLIC_FILE} only")
    if "members" in table:
        raise InputError(f"{path}: is a genesis, not a node's {PUBLIC_FILE}")
    return applicant_from(table, path)


def applicant_from(table: Table, path: Path) -> Applicant:
    table.check_version(FORMAT_VERSION)
    group, weight = table.optional("group", int), table.optional("weight", float)
    lat, lon = table.optional("lat", float), table.optional("lon", float)
    for key, value in {"lat": lat, "lon": lon, "weight": weight, "group": group}.items():
        low, high = _RANGES[key]
        if value is not None and not low <= value <= high:
            raise table.error(key, f"must be from {low} to {high}, not {value}")
    if (lat is None) != (lon is None):
        raise table.error("lat" if lat is None else "lon", "is missing: a position needs both")
    member = Member(
        id=table.take("id", str),
        group=group or 0,
        public_key=table.take_bytes("public_key", 96),
        tls_certificate=table.take_bytes("tls_certificate"),
        box_key=table.take_bytes("box_key", 32),
        weight=0.5 if weight is None else weight,
        lat=lat,
        lon=lon,
        address=table.take_checked("address", split_address),
        http=table.take_checked("http", split_url),
    )
    proof = table.take_bytes("proof", 48)
    table.finish()
    for key in ("id", "address"):
        if not getattr(member, key).strip():
            raise table.error(key, "is empty")
    _check_keys(table, member, proof)
    return Applicant(path, member, group is not None, weight is not None)


def certificate_name(member: Member) -> str:
    return x509.load_der_x509_certificate(member.tls_certificate).subject.rfc4514_string()


_UNIQUE: dict[str, Callable[[Member], object]] = {
    "public_key": lambda member: member.public_key,
    "id": lambda member: member.id,
    # TLS finds a trusted certificate by its name, so a namesake would shut its owner out.
    "tls_certificate": certificate_name,
    "box_key": lambda member: member.box_key,
    "address": lambda member: split_address(member.address),
}


def refuse_repeats(members: Sequence[tuple[str, Member]]) -> None:
    """Each member comes with the name under which to blame it."""
    for key, value_of in _UNIQUE.items():
        owners: dict[object, int] = {}
        for at, (name, member) in enumerate(members):
            if getattr(member, key) and (first := owners.setdefault(value_of(member), at)) != at:
                raise InputError(f"{name}: has the same {key!r} as {members[first][0]}")


def check_newcomer(member: Member) -> None:
    """Check what the core cannot, of a member that comes in a change and not in a public file."""
    table = Table(f"newcomer {member.id!r}", member_to_json(member))
    table.take_checked("address", split_address)
    table.take_checked("http", split_url)
    _check_keys(table, member, None)


def _check_keys(table: Table, member: Member, proof: bytes | None) -> None:
    try:
        public_key = PublicKey.from_bytes(member.public_key)
    except ValueError:
        raise table.error("public_key", "is not a valid BLS12-381 public key") from None
    try:
        certificate = x509.load_der_x509_certificate(member.tls_certificate)
        certificate.verify_directly_issued_by(certificate)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.InvalidVersion):
        raise table.error("tls_certificate", "is not a valid self-signed certificate") from None
    try:
        box_key = x25519.X25519PublicKey.from_public_bytes(member.box_key)
        x25519.X25519PrivateKey.generate().exchange(box_key)
    except ValueError:
        raise table.error("box_key", "is of small order, and would hide nothing") from None
    if proof is not None and not public_key.verify(_statement(member), proof, dst=_PROOF_TAG):
        raise table.error("proof", "is false: the id or a key was changed after `wrbft keygen`")
