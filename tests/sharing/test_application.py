"""What nodes enforce, whatever a client sends."""

import hashlib
import re
import subprocess
import sys
import time
from dataclasses import replace

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.sharing.town import HOUR, ONE, Town, record
from wrbft.core import InvalidTransaction, Receipt, Rejected, State, limits
from wrbft.core.chain.state import Overlay, placed
from wrbft.crypto.merkle import MerkleTree
from wrbft.errors import InputError
from wrbft.sharing import Identity, Model, Scope, Sharing
from wrbft.sharing.formats import wire
from wrbft.sharing.formats.acts import (
    Decline,
    Expel,
    Grant,
    Publish,
    Register,
    Request,
    Retain,
    Revoke,
    Rotate,
    assent,
    sign_act,
)
from wrbft.sharing.formats.contents import split
from wrbft.sharing.formats.identity import Keys, seal_to
from wrbft.sharing.formats.sealed import seal
from wrbft.sharing.formats.wire import Action, pack, unpack
from wrbft.testing import check_application

MODEL = Model(10.0, {}, {}, {}, 8, 2, 1.0, 2.0)


def sealed(keys, copy=0):
    return seal(keys, "9v6kp", HOUR, split(record()), copy)


def refusal(town, transaction):
    with pytest.raises(InvalidTransaction) as caught:
        town.submit([transaction])
    return str(caught.value)


def ask(town, asker, owner):
    return town.submit([sign_act(asker, Request(owner.pseudonym, Scope(), ""))])[0].id


def grant(signer, request, to, expires_s=2**36):
    keys = seal_to(to.pseudonym, signer.tree.export(Scope()))
    return sign_act(signer, Grant(request, to.pseudonym, Scope(), expires_s, keys))


def fetch(town, keys, request):
    query = keys.sign(Action.FETCH, pack(0, [request]))
    return unpack(town.apps[1].query("fetch", query, town.ledger(1)))[1]


def test_unknown_and_revoked_vehicles_are_refused_by_the_rsu(town):
    assert refusal(town, sealed(town.keys(Identity()))) == "the vehicle is not registered"
    car, authority = town.keys(town.enrol()), town.keys(town.authority)
    assert town.submit([sealed(car)])[0].outcome == "accepted"
    town.submit([sign_act(authority, Expel((car.pseudonym,)))])
    assert refusal(town, sealed(car, 1)) == "the vehicle has been revoked"
    assert "for good" in refusal(town, sign_act(authority, Register((car.pseudonym,), False)))


def test_they_are_refused_again_when_a_block_is_applied(town, monkeypatch):
    car, authority = town.keys(town.enrol()), town.keys(town.authority)
    monkeypatch.setattr(town.apps[0], "admit", lambda *_: None)
    expel = sign_act(authority, Expel((car.pseudonym,)))
    settled = town.submit([sealed(car), expel, sealed(car, 1), sealed(town.keys(Identity()))])
    reasons = [town.ledger(3).receipt(each.id).reason for each in settled]
    assert reasons == [None, None, "the vehicle has been revoked", "the vehicle is not registered"]
    found = unpack(town.apps[2].query("search", pack(0, Scope().to_wire(), None), town.ledger(2)))
    assert [transaction for transaction, _ in found[1]] == [sealed(car)]


def test_only_the_authority_registers_and_only_a_cloud_publishes(town):
    car = town.keys(town.enrol())
    assert "only the authority" in refusal(town, sign_act(car, Register((car.pseudonym,), True)))
    assert "only the authority" in refusal(town, sign_act(car, Expel((car.pseudonym,))))
    assert "as a cloud" in refusal(town, sign_act(car, Publish(MODEL)))
    cloud = town.keys(town.enrol(cloud=True))
    assert town.submit([sign_act(cloud, Publish(MODEL))])[0].outcome == "accepted"


def test_the_signature_covers_every_byte_and_the_chain(town):
    identity = town.enrol()
    transaction = sealed(town.keys(identity))
    town.apps[0].check(transaction)
    for at in range(len(transaction)):
        with pytest.raises(Rejected):
            town.apps[0].check(
                transaction[:at] + bytes([transaction[at] ^ 1]) + transaction[at + 1 :]
            )
    assert "another chain" in refusal(town, sealed(Keys(identity, bytes(32))))
    assert "format version 2" in refusal(town, b"\2" + transaction[1:])


@pytest.mark.parametrize("town", [{"version": 1}, {"version": 2}], indirect=True)
def test_a_record_costs_one_signature_check_and_at_most_one_key(town, monkeypatch):
    car, checks, verify = town.keys(town.enrol()), [], wire.crypto_sign_open
    before = len(list(town.stores[0].items(b"")))
    monkeypatch.setattr(wire, "crypto_sign_open", lambda *args: checks.append(verify(*args)))
    town.apps[0].check(sealed(car))
    town.apps[0].admit(sealed(car), town.ledger().state)
    assert len(checks) == 1
    monkeypatch.setattr(Sharing, "check", lambda *_: None)
    heights = {each.height for each in town.submit([sealed(car, i) for i in range(50)])}
    assert len(checks) == 1
    assert len(list(town.stores[0].items(b""))) == before + len(heights)


def test_only_the_owner_answers_a_request_and_only_once(town):
    owner, asker, other = (town.keys(town.enrol()) for _ in range(3))
    request = ask(town, asker, owner)
    for signer, to in [(asker, asker), (other, asker), (owner, other)]:
        assert "other parties" in refusal(town, grant(signer, request, to))
    assert "no grant to revoke" in refusal(town, sign_act(owner, Revoke(request, asker.pseudonym)))
    decline = sign_act(owner, Decline(request, asker.pseudonym))
    settled = town.submit([decline, grant(owner, request, asker)])
    assert [each.reason for each in settled] == [None, "the request is declined already"]


@pytest.mark.parametrize("town", [ONE | {"version": 1}, ONE], indirect=True)
def test_a_request_sent_again_does_not_undo_its_answer_even_past_the_index(town):
    owner, asker = (town.keys(town.enrol()) for _ in range(2))
    [asked] = town.submit([request := sign_act(asker, Request(owner.pseudonym, Scope(), ""))])
    town.submit([sign_act(owner, Decline(asked.id, asker.pseudonym))])
    state = placed(State(Overlay(town.stores[0]), 9), 1, town.genesis.application_version, 1)
    state.transaction_id = asked.id
    with pytest.raises(Rejected, match="made already"):
        town.apps[0].apply(request, state)


def test_an_rsu_serves_a_grant_to_its_holder_while_it_is_in_force(town):
    owner, asker, other = (town.keys(town.enrol()) for _ in range(3))
    town.submit([sealed(owner), sealed(other)])
    request, expired, last = (ask(town, asker, owner) for _ in range(3))

    def refused(keys, request, cause):
        with pytest.raises(Rejected, match=cause):
            fetch(town, keys, request)

    refused(asker, request, "pending")
    refused(asker, bytes(32), "no such request")
    town.submit([grant(owner, request, asker), grant(owner, last, asker)])
    town.submit([grant(owner, expired, asker, int(time.time()) - 1)])
    assert [transaction for transaction, _ in fetch(town, asker, request)] == [sealed(owner)]
    refused(other, request, "another party's")
    refused(asker, expired, "expired")
    town.submit([sign_act(owner, Revoke(request, asker.pseudonym))])
    refused(asker, request, "revoked")
    town.submit([sign_act(town.keys(town.authority), Expel((asker.pseudonym,)))])
    refused(asker, last, "the requester has been revoked")


def test_a_receipt_from_a_full_block_of_twelve_nodes_is_under_1_kb():
    town = Town(12, 4)
    car = town.keys(town.enrol())
    records = [seal(car, "9v6kp", HOUR, {"speed": bytes(16)}, i) for i in range(200)]
    town.submit(records)
    ledger = town.ledger()
    receipts = [ledger.receipt(hashlib.sha256(each).digest()) for each in records]
    # Blocks follow the links' pace, so give one the path and the numbers of the fullest.
    size = limits.ARRAY_ITEMS
    proof = MerkleTree([bytes(32)] * size).proof(size - 1)
    header = replace(receipts[7].header, size=size, height=2**31)
    assert len(bytes(replace(receipts[7], header=header, position=size - 1, proof=proof))) < 1000
    assert Receipt.from_bytes(bytes(receipts[7])).verify(town.genesis)
    assert not replace(receipts[7], reason="no").verify(town.genesis)
    assert not receipts[7].verify(replace(town.genesis, name="another"))


@pytest.fixture(scope="module")
def lived_in():
    town = Town(1, 1)
    owner, cloud = town.keys(town.enrol()), town.keys(town.enrol(cloud=True))
    request = ask(town, cloud, owner)
    town.submit([sealed(owner), grant(owner, request, cloud), sign_act(cloud, Publish(MODEL))])
    return town, cloud


ATOMS = st.sampled_from(
    [None, True, 0, -1, 63, 2**64 - 1, 1.5, float("nan"), "", "9v6kp", b"", bytes(32)]
) | st.sampled_from(
    [Scope().to_wire(), MODEL.to_wire(), (bytes(32),), (0, (), 5, 2), (1, (1,), 0, 9)]
)
VALUES = st.lists(ATOMS, max_size=6).map(lambda values: pack(*values))


@given(
    st.integers(0, 12),
    st.binary(max_size=80) | st.lists(ATOMS, max_size=5).map(lambda v: pack(b"", *v)),
)
def test_a_signed_body_of_any_form_is_taken_or_rejected(lived_in, action, body):
    town, cloud = lived_in
    transaction = cloud.sign(action, body)
    try:
        town.apps[0].check(transaction)
    except Rejected:
        return
    try:
        assert town.submit([transaction])[0].outcome == "accepted"
    except InvalidTransaction as error:
        assert "not registered" in str(error) or re.search("no such request|only the", str(error))


@pytest.mark.parametrize(
    "name",
    [
        "search",
        "fetch",
        "trail",
        "model",
        "receipts",
        "inspect",
        "x",
        "terms",
        "kept",
        "kept-model",
        "tip",
        "epochs",
    ],
)
@given(request=st.binary(max_size=40) | VALUES)
def test_a_query_of_any_form_is_answered_or_rejected(lived_in, name, request):
    town, cloud = lived_in
    request = cloud.sign(Action.FETCH, request) if name == "fetch" else request
    try:
        answer = town.apps[0].query(name, request, town.ledger())
    except Rejected:
        return
    assert msgpack.unpackb(answer)[0] == wire.VERSION


@pytest.mark.parametrize("key", [None, "", "me", "ab" * 31, "AB" * 32, "ab" * 32 + "\n"])
def test_a_genesis_without_an_authority_is_refused(town, key):
    settings = {} if key is None else {"authority": key}
    with pytest.raises(InputError, match=r"`authority`.*wrbft authority keygen"):
        Sharing(replace(town.genesis, application_settings=settings))


@pytest.mark.parametrize("text", [b"hello", b'{"speed": 12}' * 20])
def test_plain_text_gets_a_hint_that_fits_a_reason(town, text):
    reason = refusal(town, text)
    assert "`wrbft vehicle`" in reason and "`--app kv`" in reason
    assert len(reason) <= limits.REASON_BYTES


def test_it_is_deterministic_and_takes_no_replay():
    town = Town(**ONE, keep_blocks=100)
    authority, owner, asker, heir = (
        town.keys(each) for each in (town.authority, *(Identity() for _ in "123"))
    )
    request = sign_act(asker, Request(owner.pseudonym, Scope(), ""))
    asked = hashlib.sha256(request).digest()
    story = [
        sign_act(authority, Register((owner.pseudonym, asker.pseudonym), True)),
        sign_act(authority, Retain(2)),
        sealed(owner),
        request,
        grant(owner, asked, asker, expires_s=1),
        sign_act(owner, Revoke(asked, asker.pseudonym)),
        sign_act(asker, Publish(MODEL)),
        sign_act(asker, Rotate(heir.pseudonym, assent(heir, Action.ROTATE, asker.pseudonym))),
        sealed(owner, 1),
    ]
    assert "no replay" in check_application(Sharing, story, genesis=town.genesis)


def test_a_node_imports_no_client_code():
    code = "import sys, wrbft.sharing; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "wrbft.sharing.chain.application" in loaded
    assert not loaded & {"numpy", "aiohttp", "wrbft.files", "wrbft.sharing.client.roadside"}
