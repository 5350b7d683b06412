"""Scopes, keys and ciphertexts, with no chain."""

import itertools
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.sharing.town import HOUR, record
from wrbft.core import Rejected, limits
from wrbft.errors import InputError
from wrbft.files import Record
from wrbft.sharing import Identity, Scope, area_of, hour_of
from wrbft.sharing.formats.acts import Grant, sign_act
from wrbft.sharing.formats.contents import join, split
from wrbft.sharing.formats.identity import Keys, seal_to
from wrbft.sharing.formats.keytree import KeyTree
from wrbft.sharing.formats.scope import END_OF_TIME, KINDS
from wrbft.sharing.formats.sealed import SealedRecord, seal

OWNER = Keys(Identity(bytes(32)), bytes(32))
AREAS = ("9v6kp", "9v6kr", "u4pru")
WHOLE = record(fuel=4.5, traffic=0.3, parking=7, door="open")


@pytest.mark.parametrize(
    ("lat", "lon", "area"),
    [
        (42.605, -5.603, "ezs42"),
        (57.64911, 10.40744, "u4pru"),
        (-90, -180, "00000"),
        (90, 180, "zzzzz"),
    ],
)
def test_areas_are_geohashes(lat, lon, area):
    assert area_of(lat, lon) == area


@given(st.integers(0, END_OF_TIME), st.integers(0, END_OF_TIME))
def test_spans_tile_the_hours_exactly(one, other):
    if one != other:
        at, end = sorted((one, other))
        for level, number in Scope(start_hour=at, end_hour=end).spans():
            assert number << level == at
            at += 1 << level
        assert at == end


SCOPES = st.builds(
    lambda kinds, areas, start, length: Scope(tuple(kinds), tuple(areas), start, start + length),
    st.sets(st.sampled_from(KINDS), min_size=1),
    st.sets(st.sampled_from(AREAS)),
    st.integers(HOUR - 2, HOUR + 8),
    st.integers(1, 8),
)
SEALED = {
    (area, hour): SealedRecord(seal(OWNER, area, hour, split(WHOLE)))
    for area, hour in itertools.product(AREAS, range(HOUR - 1, HOUR + 9))
}


@given(SCOPES)
def test_a_grants_keys_open_its_scope(scope):
    tree = KeyTree.granted(OWNER.pseudonym, scope, OWNER.tree.export(scope))
    for (area, hour), sealed in SEALED.items():
        expected = {k: v for k, v in split(WHOLE).items() if scope.covers(area, hour, [k])}
        assert sealed.open(sealed.part_keys(tree)) == expected


@pytest.mark.parametrize("areas", [(), ("9v6kp",)])
@pytest.mark.parametrize(
    "claimed",
    [
        {"kinds": ("position",)},
        {"areas": ("9v6kr",)},
        {"start_hour": HOUR + 1, "end_hour": HOUR + 2},
    ],
)
def test_keys_passed_off_as_another_scopes_open_nothing(areas, claimed):
    real = {"kinds": ("speed",), "areas": areas, "start_hour": HOUR, "end_hour": HOUR + 1}
    scope = Scope(**real | claimed)
    tree = KeyTree.granted(OWNER.pseudonym, scope, OWNER.tree.export(Scope(**real)))
    sealed = SEALED[(scope.areas or AREAS)[0], scope.start_hour]
    with pytest.raises(Rejected, match="does not open"):
        sealed.open(sealed.part_keys(tree))


def test_the_keys_that_an_rsu_is_shown_open_that_record_alone():
    first, twin = (SealedRecord(seal(OWNER, "9v6kp", HOUR, split(WHOLE), i)) for i in (0, 1))
    assert join(first.open(first.part_keys(OWNER.tree))) == WHOLE
    with pytest.raises(Rejected):
        twin.open(first.part_keys(OWNER.tree))


def test_an_identity_has_other_data_keys_on_another_chain():
    elsewhere = Keys(Identity(bytes(32)), b"\1" * 32)
    assert elsewhere.pseudonym == OWNER.pseudonym
    assert elsewhere.tree.export(Scope()) != OWNER.tree.export(Scope())


def test_the_largest_scope_fits_a_transaction():
    areas, scope = [], None
    with pytest.raises(InputError, match="too many areas"):
        for i in range(10_000, 11_000):
            areas.append(str(i))
            scope = Scope(("speed",), tuple(areas), 1, 1 << 14)
    keys = seal_to(OWNER.pseudonym, bytes(16 * scope.key_count()))
    grant = sign_act(OWNER, Grant(bytes(32), OWNER.pseudonym, scope, 2**37, keys))
    assert 55_000 < len(grant) <= limits.TRANSACTION_BYTES


@pytest.mark.parametrize(
    "each",
    [
        WHOLE,
        Record("", 12.5, x=1.5, y=-2.0),
        Record("é\ud800\x1b", datetime(1950, 1, 1, 0, 0, 0, 123456, UTC), 1.0, 2.0),
        record(fuel="n/a", nested={"a": [1, None, 2**70]}, position="kept", other=1),
    ],
)
def test_contents_come_back_as_they_went_in(each):
    assert join(split(each)) == each
    assert 0 <= hour_of(each.time_s) < END_OF_TIME


@given(
    st.sampled_from(KINDS),
    st.sampled_from(["NaN", "1e999", "[1,{}]", '"x"', "[3,4]", "9" * 400, "{", "[" * 9000]),
)
def test_rubbish_inside_a_record_is_rejected_or_is_plain_json(kind, text):
    try:
        read = join({kind: bytes(9) + text.encode()})
    except Rejected:
        return
    json.dumps(read.to_json(), allow_nan=False)


def test_a_record_over_the_limit_is_refused():
    with pytest.raises(InputError, match="over the limit"):
        seal(OWNER, "9v6kp", HOUR, split(record(note="x" * 60_000)))


def test_a_key_file_is_private_and_never_overwritten(tmp_path):
    path, identity = tmp_path / "car.key", Identity()
    identity.save(path)
    assert path.stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="never overwritten"):
        Identity().save(path)
    assert Identity.load(path).pseudonym == identity.pseudonym


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2"),
        ({"secret": "00" * 32}, "damaged"),
        ({"format": 1}, "not a key"),
    ],
)
def test_a_wrong_key_file_is_named(tmp_path, change, cause):
    path = tmp_path / "car.key"
    Identity().save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=f"car.key: .*{cause}"):
        Identity.load(path)
