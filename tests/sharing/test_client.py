"""The roles' client, against RSUs that are honest, down, busy, behind or lying."""

import struct
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from tests.sharing.town import HOUR, NOON, in_loop, listed, record
from wrbft import net
from wrbft.core import Receipt, codec
from wrbft.errors import InputError
from wrbft.sharing import (
    Authority,
    Identity,
    Refused,
    Roadside,
    Scope,
    Unavailable,
    Vehicle,
)
from wrbft.sharing.chain import queries
from wrbft.sharing.chain.facts import Tip
from wrbft.sharing.formats.sealed import seal
from wrbft.sharing.formats.wire import pack, unpack

NORTH = 30.57


@pytest.fixture
def car(town, roadside):
    return Vehicle(roadside, town.enrol())


@pytest.fixture
def van(town, roadside):
    return Vehicle(roadside, town.enrol())


@in_loop
async def test_the_story_of_one_grant(town, roadside, car, van):
    later = NOON + timedelta(hours=3)
    await car.upload([record(1.0, fuel=2), record(2.0, lat=NORTH), record(3.0, time=later)])
    await van.upload([record(None)])
    scope = Scope(("speed",), ("9v6kp",), HOUR, HOUR + 1)
    [found] = await listed(van.search(scope))
    assert (found.owner, found.record) == (car.pseudonym, None)

    request = await van.request(found.owner, Scope(), "a study")
    with pytest.raises(Refused, match="pending"):
        await listed(van.fetch(request))
    [asked] = await car.requests()
    assert (asked.id, asked.requester, asked.purpose) == (request, van.pseudonym, "a study")
    await car.grant(request, valid_for_s=60, scope=scope)
    await car.upload([record(4.0)])
    read = [each.record for each in await listed(van.fetch(request))]
    assert [(r.speed, r.time) for r in read] == [(1.0, NOON), (4.0, NOON)]
    assert {(r.lat, r.vehicle, len(r.fields)) for r in read} == {(None, "", 0)}

    await car.revoke(request)
    with pytest.raises(Refused, match="revoked"):
        await listed(van.fetch(request))
    assert [e.action for e in await van.trail()] == ["register", "request", "grant", "revoke"]
    assert [each.status for each in await van.requests()] == ["revoked"]


@in_loop
async def test_a_grant_holds_no_key_for_records_made_after_it_expires(car, van):
    request = await van.request(car.pseudonym)
    await car.grant(request, valid_for_s=3600)
    now = datetime.now(UTC)
    await car.upload([record(1.0, time=now), record(2.0, time=now + timedelta(hours=2, minutes=1))])
    assert [each.record.speed for each in await listed(van.fetch(request))] == [1.0]


@in_loop
async def test_a_declined_request_cannot_be_granted(town, car, van):
    request = await van.request(car.pseudonym)
    with pytest.raises(Refused, match="no such request"):
        await van.grant(request, valid_for_s=60)
    await car.decline(request)
    with pytest.raises(Refused, match="declined"):
        await car.grant(request, valid_for_s=60)


@in_loop
async def test_equal_records_are_all_kept_and_a_replay_takes_effect_once(town, car):
    records = [record(), record(), record(lat=NORTH), record()]
    first = await car.upload(records)
    height = town.ledger().head.height
    town.down.add(0)
    again = await car.upload(records[::-1])
    assert len({each.address for each in first}) == 4
    assert {each.address for each in again} == {each.address for each in first}
    assert town.ledger(1).head.height == height
    assert len(await listed(car.own())) == 4
    assert [each.new for each in first + again] == [True] * 4 + [False] * 4


@in_loop
async def test_an_upload_goes_to_the_nearest_rsu_that_is_up_and_not_busy(town):
    identity = town.enrol()

    async def taker(speed):
        car = Vehicle(Roadside(town.genesis), identity)
        return (await car.upload([record(speed, lat=NORTH)]))[0].rsu

    assert await taker(1) == "3"
    town.down.add(3)
    assert await taker(2) == "2"
    town.clients["2"].pending = 5000
    assert await taker(3) == "1"
    town.clients["1"].pending = town.clients["0"].pending = 5000
    assert await taker(4) == "2"
    own = await listed(Vehicle(Roadside(town.genesis), identity).own())
    assert [each.record.speed for each in own] == [1, 2, 3, 4]


@in_loop
async def test_with_no_rsu_up_the_error_says_so(town):
    car = Vehicle(Roadside(town.genesis, timeout_s=1), town.enrol())
    town.down |= {0, 1, 2, 3}
    with pytest.raises(Unavailable, match="cannot connect"):
        await car.upload([record()])


@pytest.mark.parametrize("caught_by", ["the RSU", "the block"])
@in_loop
async def test_a_revoked_vehicles_upload_is_refused(town, roadside, car, caught_by, monkeypatch):
    [revocation] = await Authority(roadside, town.authority).revoke([car.pseudonym])
    if caught_by == "the block":
        monkeypatch.setattr(town.apps[0], "admit", lambda *_: None)
    with pytest.raises(Refused, match="has been revoked"):
        await car.upload([record()])
    assert town.ledger().head.height == revocation.height + (caught_by == "the block")


@in_loop
async def test_a_stuck_chain_is_not_blamed_on_the_rsu_that_answered(town, monkeypatch):
    car = Vehicle(Roadside(town.genesis, timeout_s=0.3), town.enrol())
    town.down |= {2, 3}

    async def never_final(transactions):
        raise net.Unavailable("not final within 10 s", 504)

    for client in town.clients.values():
        monkeypatch.setattr(client, "bulk", never_final)
    with pytest.raises(Unavailable, match=r"^the chain seems stuck at height 1: .* from 2, 3\. "):
        await car.upload([record()])


@in_loop
async def test_the_wrong_genesis_is_named(town):
    roadside = Roadside(replace(town.genesis, name="another"), timeout_s=1)
    with pytest.raises(Unavailable, match="another genesis"):
        await Vehicle(roadside, Identity()).trail()


@in_loop
async def test_an_rsu_that_is_behind_neither_answers_nor_refuses(town, roadside):
    town.down.add(0)
    identity = Identity()
    await Authority(Roadside(town.genesis), town.authority).register([identity.pseudonym])
    town.down.clear()
    lagging = Roadside(town.genesis, ["0"], timeout_s=1)
    lagging._rsus.height = town.ledger(1).head.height
    car = Vehicle(lagging, identity)
    for attempt in (car.upload([record()]), car.trail()):
        with pytest.raises(Unavailable, match="not yet at height"):
            await attempt


@in_loop
async def test_the_authorised_rsu_checks_content_and_the_ledger_learns_nothing(town, car):
    sound, absurd = await car.upload([record(door="ajar"), record(999.0)], inspect=True)
    assert (sound.reason, sound.rsu) == (None, "0")
    assert (absurd.address, absurd.reason) == (None, "the record's speed is not from 0 to 150 m/s")
    assert [name for name, client in town.clients.items() if "inspect" in client.queries] == ["0"]
    assert (await car.upload([record(door="ajar")]))[0].address == sound.address

    ledger = town.ledger()
    blocks = [ledger.block(height + 1) for height in range(ledger.head.height)]
    held = b"".join(each for final in blocks for each in final.block.body.transactions())
    held += b"".join(key + value for key, value in ledger.state.scan(b""))
    assert b"9v6kp" in held
    for secret in (b"ajar", b"ABC123", b"30.2712", b"13.25", struct.pack(">d", NOON.timestamp())):
        assert secret not in held


def _page_lie(change):
    def lie(name, answer):
        return pack(*change(*unpack(answer))) if name in ("search", "trail") else answer

    return lie


def _refuse(name, answer):
    raise net.Refused("\x1b[2Jgo away", 422)


def _moved(receipt):
    real = Receipt.from_bytes(receipt)
    return bytes(replace(real, header=replace(real.header, height=real.height + 1)))


LIES = {
    "omits": _page_lie(lambda height, items, following: (height, items[1:], following)),
    "ends early": _page_lie(lambda *_: (2**40, (), None)),
    "never ends": _page_lie(lambda h, items, _: (h, (), items[0][1] if items else None)),
    "alters": _page_lie(lambda h, items, f: (h, [(t[:-1] + b"\0\0", r) for t, r in items], f)),
    "forges": _page_lie(lambda h, items, f: (h, [(t, _moved(r)) for t, r in items], f)),
    "babbles": lambda name, answer: answer[:-1],
    "refuses": _refuse,
}


@pytest.mark.parametrize("lie", LIES)
@in_loop
async def test_one_lying_group_changes_no_answer(town, car, lie, monkeypatch):
    monkeypatch.setattr(queries, "PAGE_ITEMS", 4)
    uploads = await car.upload([record(float(i)) for i in range(4)])
    uploads += await car.upload([record(float(i)) for i in range(4, 7)])
    monkeypatch.setattr("random.sample", lambda names, _: names)
    town.clients["0"].lie = LIES[lie]
    town.clients["0"].queries.clear()
    found = await listed(Vehicle(Roadside(town.genesis), Identity()).search())
    assert [each.address for each in found] == [each.address for each in uploads]
    assert town.clients["0"].queries


@pytest.mark.parametrize("standing", [b"v", b"x"])
@in_loop
async def test_what_no_receipt_proves_needs_the_word_of_enough_groups(
    town, car, standing, monkeypatch
):
    if standing == b"x":
        await Authority(Roadside(town.genesis), town.authority).revoke([car.pseudonym])
    monkeypatch.setattr("random.sample", lambda names, _: names)
    false = [b"x" if standing == b"v" else b"v"]
    town.clients["0"].lie = lambda name, answer: pack(*unpack(answer)[:-1], false)
    assert (await car._terms()).standings == {car.pseudonym: standing}


@in_loop
async def test_a_height_needs_its_certificate(town, car, monkeypatch):
    def lie(name, answer):
        tip = codec.unpack(Tip, unpack(answer)[0])
        header = replace(tip.header, height=99)
        subject = replace(tip.certificate.subject, height=99, block=header.hash)
        return pack(codec.pack(Tip(header, replace(tip.certificate, subject=subject))))

    monkeypatch.setattr("random.sample", lambda names, _: names)
    town.clients["0"].lie = lie
    assert await Roadside(town.genesis)._latest_height() == 1


@in_loop
async def test_an_upload_counts_only_with_its_own_receipt(town, car):
    [first] = await car.upload([record(1.0)])
    town.clients["0"].lie = lambda name, answer: pack(bytes(first.receipt))
    [second] = await car.upload([record(2.0)])
    assert second.rsu == "1"
    assert second.address != first.address


@in_loop
async def test_an_rsus_words_stay_text(town):
    town.clients["0"].lie = _refuse
    with pytest.raises(Refused, match=r"^\?\[2Jgo away$"):
        await Vehicle(Roadside(town.genesis, ["0"]), Identity()).trail()


@pytest.mark.parametrize("limit", ["_PAGE_BLOCKS", "_PAGE_INDEX_KEYS", "PAGE_BYTES"])
@in_loop
async def test_every_limit_on_a_page_only_makes_more_pages(town, car, van, limit, monkeypatch):
    for i in range(3):
        await van.upload([record(float(i))])
        await car.upload([record(float(2 * i)), record(float(2 * i + 1))])
    monkeypatch.setattr(queries, limit, 1)
    assert [each.record.speed for each in await listed(car.own())] == list(range(6))
    assert sum(client.queries.count("search") for client in town.clients.values()) >= 6


@in_loop
async def test_an_owners_rubbish_does_not_stop_a_fetch(town, roadside, van):
    identity = town.enrol()
    car = Vehicle(roadside, identity)
    town.submit([seal(town.keys(identity), "9v6kp", HOUR, {"speed": b"rubbish"})])
    await car.upload([record()])
    request = await van.request(car.pseudonym)
    await car.grant(request, valid_for_s=60)
    assert [each.record for each in await listed(van.fetch(request))] == [None, record()]


@in_loop
async def test_the_authority_refuses_what_is_no_key(town, roadside):
    with pytest.raises(InputError, match="not the authority"):
        Authority(roadside, Identity())
    with pytest.raises(InputError, match="not a pseudonym"):
        await Authority(roadside, town.authority).register([bytes(32)])
