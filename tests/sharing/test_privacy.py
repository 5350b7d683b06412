"""The table of docs/privacy.md: each test plays one party, with all that it can lay hands on."""

import logging
import struct
import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.sharing.town import HOUR, NOON, ONE, in_loop, listed, loot, record
from wrbft import net
from wrbft.sharing import Authority, Cloud, Identity, Refused, Roadside, Scope, Vehicle, area_of
from wrbft.sharing.client.outbox import Draft, routes
from wrbft.sharing.formats.contents import split
from wrbft.sharing.formats.scope import middle_of
from wrbft.sharing.formats.sealed import seal

one_rsu = pytest.mark.parametrize("town", [ONE], indirect=True, ids=["one RSU"])
every_chain = pytest.mark.parametrize(
    "town",
    [ONE | {"version": 1}, ONE | {"keep_blocks": 64}],
    ids=["version 1", "version 2, pruning"],
    indirect=True,
)
SPEED = Scope(("speed",))
SECRETS = (b"ABC123", b"30.2712", b"13.25", b"ajar", struct.pack(">d", NOON.timestamp()))


@pytest.fixture
def owner(town):
    return town.enrol()


@pytest.fixture
def car(town, owner):
    """Each call is a new process: it remembers nothing."""
    return lambda: Vehicle(Roadside(town.genesis), owner)


async def granted(town, car, scope=SPEED, identity=None, give=Vehicle.grant, valid_for_s=600):
    identity = identity or town.enrol()
    request = await Vehicle(Roadside(town.genesis), identity).request(car().pseudonym, scope, "why")
    await give(car(), request, valid_for_s=valid_for_s)
    return identity, request


async def fetched(town, identity, request):
    found = await listed(Vehicle(Roadside(town.genesis), identity).fetch(request))
    return [each.record.speed for each in found]


def looted(town, identity):
    return [each.speed for each in loot(town, identity)]


def now(speed):
    return record(speed, time=datetime.fromtimestamp(time.time(), UTC))


@one_rsu
@in_loop
async def test_anyone_learns_labels_and_dealings_but_no_content(town, car):
    await car().upload([record(door="ajar")])
    await granted(town, car)
    [found] = await listed(Vehicle(Roadside(town.genesis), Identity()).search())
    assert (found.owner, found.area, found.hour) == (car().pseudonym, "9v6kp", HOUR)
    assert (found.kinds, found.record) == (("speed", "position", "other"), None)
    public = b"".join([*town.everything, *(k + v for k, v in town.ledger().state.scan(b""))])
    assert b"why" in public
    assert not [each for each in SECRETS if each in public]
    assert loot(town, Identity()) == []


@one_rsu
@in_loop
async def test_a_records_size_does_not_tell_standing_from_moving(town, car):
    await car().upload([record(kmh / 3.6, fuel=kmh / 7) for kmh in (0, 36, 50)])
    assert len({len(each) for each in list(town.everything)[-3:]}) == 1


@pytest.mark.parametrize("town", [ONE | {"version": 1}], indirect=True)
@in_loop
async def test_what_the_first_release_stored_is_not_stored_again(town, car, owner):
    contents = split(record(0.0))
    contents["speed"] = contents["speed"][:16]
    [first] = town.submit([seal(town.keys(owner), "9v6kp", HOUR, contents)])
    [again] = await car().upload([record(0.0)])
    assert (again.new, again.address) == (False, first.id)


@pytest.mark.parametrize("town", [{"spacing": 0.005}], indirect=True)
@pytest.mark.parametrize("any_rsu", [False, True])
@in_loop
async def test_anyone_learns_the_nearest_rsus_group_unless_any_rsu_will_do(town, car, any_rsu):
    places = [(member.lat, member.lon) for member in town.genesis.members]
    assert [area_of(*each) for each in places] == ["9v6kp", "9v6kp", "9v6kr", "9v6kr"]
    for at, place in enumerate(places):
        drafts = [Draft(area_of(*place), HOUR, {}, 0, place)]
        firsts = {routes(town.genesis, drafts, any_rsu)[0][0] for _ in range(40)}
        assert firsts == ({str(at), str(at ^ 1)} if any_rsu else {str(at)})

    vehicle = car()
    vehicle.any_rsu = any_rsu
    # Two ends of an area that has an RSU near each, and of one that has none.
    south, north = (
        [record(lat=lat, lon=lon) for lat in (30.27, 30.275)] for lon in (-97.74, -97.7)
    )
    for pair in south, north:
        uploads = await vehicle.upload(pair)
        batches = (town.ledger().block(u.receipt.height).block.body.batches for u in uploads)
        assert len({signed.batch.group for [signed] in batches}) == (1 if any_rsu else 2)
    assert area_of(*middle_of("9v6kp")) == "9v6kp"


@in_loop
async def test_an_rsu_is_shown_no_key_unless_it_is_asked_to_inspect(town, car, monkeypatch):
    shown = []
    for node, client in town.clients.items():

        async def query(name, request, node=node, ask=client.query):
            shown.append((node, name, request))
            return await ask(name, request)

        monkeypatch.setattr(client, "query", query)
    await car().upload([record(door="ajar")])
    assert {name for _, name, _ in shown} == {"trail", "terms", "receipts"}
    await car().upload([record(1.0, door="ajar")], inspect=True)
    assert [node for node, name, _ in shown if name == "inspect"] == ["0"]
    assert not [each for each in SECRETS for *_, request in shown if each in request]


@one_rsu
@in_loop
async def test_the_authority_and_a_declined_requester_open_nothing(town, car, roadside):
    await car().upload([record()])
    await granted(town, car)
    asker = town.enrol()
    await car().decline(await Vehicle(roadside, asker).request(car().pseudonym))
    assert loot(town, town.authority) == loot(town, asker) == []


@one_rsu
@in_loop
async def test_a_requester_opens_its_scope_as_the_owner_was_told(town, car, roadside):
    old, elsewhere = record(1.0, time=NOON - timedelta(days=2000)), record(3.0, lat=31)
    await car().upload([old, record(2.0), elsewhere, record(None)])
    asker = town.enrol()
    request = await Vehicle(roadside, asker).request(car().pseudonym, Scope(("speed",), ("9v6kp",)))
    opening = await car().preview(request, valid_for_s=7200)
    assert (opening.records, opening.kinds) == (2, ("speed",))
    assert opening.hours == (HOUR - 48_000, HOUR)
    await car().grant(request, valid_for_s=7200)
    assert [(r.speed, r.lat, r.vehicle) for r in loot(town, asker)] == [
        (1, None, ""),
        (2, None, ""),
    ]


@every_chain
@in_loop
async def test_a_grant_from_now_opens_nothing_stored_even_in_this_hour(wait_s, town, car):
    earlier = await granted(town, car)
    await car().upload([record(1.0), now(2.0)])
    late = await granted(town, car, give=Vehicle.grant_from_now)
    await car().upload([now(3.0), record(4.0)])
    assert await fetched(town, *late) == looted(town, late[0]) == [3]
    assert await fetched(town, *earlier) == [1, 2, 3, 4]


@every_chain
@pytest.mark.parametrize("end", ["revoked", "expelled", "expired"])
@in_loop
async def test_a_former_requester_opens_nothing_uploaded_afterwards(wait_s, town, car, end):
    former, request = await granted(town, car, valid_for_s=60)
    friend = await granted(town, car)
    await car().upload([now(1.0)])
    if end == "revoked":
        await car().revoke(request)
    elif end == "expelled":
        await Authority(Roadside(town.genesis), town.authority).revoke([former.pseudonym])
    else:
        wait_s(61)
    await car().upload([now(2.0), record(3.0)])
    await car().upload([now(4.0)])
    assert looted(town, former) == [1]
    newcomer = await granted(town, car)
    own = [each.record.speed for each in await listed(car().own())]
    assert own == await fetched(town, *friend) == await fetched(town, *newcomer) == [1, 2, 3, 4]
    assert {each.purpose for each in await car().requests()} == {"why"}


@one_rsu
@in_loop
async def test_no_keys_are_sent_to_a_requester_that_has_been_expelled(town, car, roadside):
    await car().upload([record()])
    request = await Vehicle(roadside, asker := town.enrol()).request(car().pseudonym)
    await Authority(roadside, town.authority).revoke([asker.pseudonym])
    for give in car().preview, car().grant:
        with pytest.raises(Refused, match="the requester has been revoked"):
            await give(request, valid_for_s=600)
    assert looted(town, asker) == []


@one_rsu
@pytest.mark.parametrize("refused", ["grant", "delivery"])
@in_loop
async def test_keys_that_the_chain_refused_open_nothing_later(town, car, refused, monkeypatch):
    """The requester leaves while they are on their way, and has them from the RSU."""
    asker = Vehicle(Roadside(town.genesis), identity := town.enrol())
    request = await asker.request(car().pseudonym)
    if refused == "delivery":
        await car().grant(request, valid_for_s=600)
        await granted(town, car, give=Vehicle.grant_from_now)

    async def overtaken(transactions):
        monkeypatch.delitem(vars(town.clients["0"]), "bulk")
        await asker.rotate(Identity())
        return await town.clients["0"].bulk(transactions)

    town.clients["0"].bulk = overtaken
    with pytest.raises(Refused, match="has rotated"):
        await (
            car().grant(request, valid_for_s=600)
            if refused == "grant"
            else car().upload([now(1.0)])
        )
    await car().upload([now(2.0)])
    assert looted(town, identity) == []


@one_rsu
@in_loop
async def test_a_fetch_takes_up_keys_that_are_delivered_while_it_runs(town, car, monkeypatch):
    (_, request), friend = await granted(town, car), await granted(town, car)
    await car().revoke(request)
    query = town.clients["0"].query

    async def overtaken(name, request):
        if name == "fetch":
            await car().upload([record(1.0)])
        return await query(name, request)

    monkeypatch.setattr(town.clients["0"], "query", overtaken)
    assert await fetched(town, *friend) == [1]


@one_rsu
@in_loop
async def test_a_narrower_grant_does_not_revive_a_revoked_one(town, car):
    former, broad = await granted(town, car, Scope())
    await granted(town, car, SPEED, former)
    await car().revoke(broad)
    await car().upload([record()])
    assert [(r.speed, r.lat) for r in loot(town, former)] == [(13.25, None)]


@every_chain
@in_loop
async def test_a_record_is_stored_once_under_whichever_keys(town, car):
    addresses = []
    for count in 1, 2, 3:
        _, request = await granted(town, car)
        uploads = await car().upload([record(float(i)) for i in range(count)], inspect=True)
        assert [each.new for each in uploads] == [False] * (count - 1) + [True]
        assert [each.address for each in uploads[:-1]] == addresses
        addresses.append(uploads[-1].address)
        await car().revoke(request)
        town.pass_blocks(2)
    assert [each.address for each in await listed(car().own())] == addresses


@one_rsu
@in_loop
async def test_a_revocation_protects_against_rsus_of_the_first_release(town, car, monkeypatch):
    def lie(name, answer):
        if name in ("terms", "tip", "kept", "kept-model", "epochs"):
            raise net.Refused(f"the sharing application has no query {name!r}", 422)
        return answer

    for client in town.clients.values():
        client.lie = lie
    (expelled, _), friend = await granted(town, car), await granted(town, car)
    await Authority(Roadside(town.genesis), town.authority).revoke([expelled.pseudonym])
    await car().upload([record(1.0)])
    assert (looted(town, expelled), await fetched(town, *friend)) == ([], [1])


@in_loop
async def test_a_revocation_returns_once_the_rsus_that_are_up_have_it(town, car, monkeypatch):
    _, request = await granted(town, car)
    vehicle, status, asked = car(), town.clients["3"].status, []

    async def lagging():
        answer = await status()
        asked.extend([answer["height"]] * (answer["height"] > before))
        return answer | {"height": before} if len(asked) < 3 else answer

    before = town.ledger().head.height
    monkeypatch.setattr(town.clients["3"], "status", lagging)
    await vehicle.revoke(request)
    assert len(asked) == 3


@one_rsu
@in_loop
async def test_the_cloud_is_a_requester_of_speeds(town, car, roadside):
    await car().upload([record(door="ajar")])
    identity = town.enrol(cloud=True)
    [request] = await Cloud(roadside, identity).ask_owners()
    await car().grant(request, valid_for_s=60)
    [seen] = loot(town, identity)
    assert (seen.speed, seen.time, seen.lat, seen.vehicle, seen.fields) == (
        13.25,
        NOON,
        None,
        "",
        {},
    )


@one_rsu
@in_loop
async def test_a_thief_reads_the_past_and_after_a_rotation_nothing_more(town, car, owner, roadside):
    neighbour = Vehicle(roadside, town.enrol())
    request = await car().request(neighbour.pseudonym)
    await neighbour.grant(request, valid_for_s=600)
    await car().upload([record(1.0)])
    await neighbour.upload([record(2.0)])

    await car().rotate(successor := Identity())
    await Vehicle(roadside, successor).upload([record(3.0)])
    await neighbour.upload([record(4.0)])
    thief = car()
    assert [each.record.speed for each in await listed(thief.own())] == [1]
    assert looted(town, owner) == [2]
    for attempt in (
        thief.upload([record(5.0)]),
        thief.rotate(Identity()),
        listed(thief.fetch(request)),
    ):
        with pytest.raises(Refused, match="has rotated to a new key"):
            await attempt


def test_a_key_that_others_can_read_is_warned_of(tmp_path, caplog):
    Identity().save(path := tmp_path / "key")
    with caplog.at_level(logging.WARNING):
        Identity.load(path)
        assert not caplog.text
        path.chmod(0o640)
        Identity.load(path)
    assert "other users can read" in caplog.text
