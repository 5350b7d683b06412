"""What expires, what is pruned, and that nothing signed takes effect twice."""

from collections import Counter

import pytest

from tests.sharing.town import HOUR, ONE, in_loop, listed, loot, record
from wrbft.core import InvalidTransaction
from wrbft.sharing import (
    Authority,
    Cloud,
    Expired,
    Identity,
    Model,
    Refused,
    Roadside,
    Scope,
    Vehicle,
)
from wrbft.sharing.chain import facts, retention
from wrbft.sharing.client.keying import delivery
from wrbft.sharing.formats.acts import Register, Rider, sign_act
from wrbft.sharing.formats.sealed import seal

DAY_S = 86400
WINDOW = 8


def towns(*settings):
    return pytest.mark.parametrize(
        "town", [ONE | each for each in settings], indirect=True, ids=str
    )


def vehicle(town, identity):
    return Vehicle(Roadside(town.genesis), identity)


def speeds(stored):
    return [each.record.speed for each in stored]


def model(mean):
    return Model(mean, {}, {}, {}, 8, 2, 1.0, 2.0)


def state(town):
    return dict(town.ledger().state.scan(b""))


@towns({"version": 1}, {"keep_blocks": WINDOW})
@pytest.mark.parametrize("caught_by", ["the RSU", "the block"])
@in_loop
async def test_nothing_takes_effect_again_once_it_is_pruned(town, roadside, caught_by, monkeypatch):
    car, van = Vehicle(roadside, town.enrol()), Vehicle(roadside, town.enrol())
    cloud = Cloud(roadside, town.enrol(cloud=True))
    for mean in 1.0, 2.0:
        await car.upload([record(mean)])
        await car.grant(request := await van.request(car.pseudonym), valid_for_s=600)
        await car.revoke(request)
        await cloud.publish(model(mean))
        town.change(keep_blocks=WINDOW)
    signed = list(town.everything)
    town.pass_blocks(WINDOW + 1)
    before = state(town)
    if caught_by == "the block":
        monkeypatch.setattr(town.apps[0], "admit", lambda *_: None)
        assert all("may be a replay" in each.reason for each in town.submit(signed))
    for transaction in signed * (caught_by == "the RSU"):
        with pytest.raises(InvalidTransaction, match="may be a replay"):
            town.submit([transaction])
    assert state(town) == before
    with pytest.raises(Refused, match="revoked"):
        await listed(van.fetch(request))


@towns({"keep_blocks": WINDOW})
def test_a_transaction_is_a_duplicate_until_it_has_lapsed(town, monkeypatch):
    monkeypatch.setattr(town.apps[0], "admit", lambda *_: None)
    town.pass_blocks(3)

    def signed(seen):
        act = Register((Identity().pseudonym,), False)
        return sign_act(town.keys(town.authority), act, Rider(seen=seen))

    [first] = town.submit([transaction := signed(3)])
    while (again := town.submit([transaction])[0]) == first:
        town.pass_blocks(1)
    assert (first.reason, again.height) == (None, first.height + WINDOW + 1)
    assert "may be a replay" in again.reason
    assert "did not exist" in town.submit([signed(again.height + 1)])[0].reason


@towns({"keep_blocks": WINDOW})
@in_loop
async def test_grants_and_the_model_outlive_their_blocks(town, monkeypatch):
    monkeypatch.setattr(facts, "PAGE_ITEMS", 3)
    car, van, former, cloud = (town.enrol(cloud=i == 3) for i in range(4))
    kept, ended = [await vehicle(town, each).request(car.pseudonym) for each in (van, former)]
    for request in kept, ended:
        await vehicle(town, car).grant(request, valid_for_s=600)
    await vehicle(town, car).upload([record(1.0)])
    await vehicle(town, car).revoke(ended)
    await Cloud(Roadside(town.genesis), cloud).publish(model(1.0))
    assert await vehicle(town, van).expired() is None
    town.pass_blocks(WINDOW)

    await vehicle(town, car).upload([record(2.0)])
    assert speeds(await listed(vehicle(town, van).fetch(kept))) == [2]
    assert await vehicle(town, van).expired() == Expired(None, town.ledger().head.oldest)
    assert [each.speed for each in loot(town, former)] == [1]
    assert [each.status for each in await vehicle(town, car).requests()] == ["granted", "revoked"]
    assert await vehicle(town, van).model() == model(1.0)
    assert await Cloud(Roadside(town.genesis), cloud).sync() == 0


@towns({"keep_blocks": WINDOW})
@in_loop
async def test_a_record_is_not_stored_again_while_its_block_is_kept(town):
    car = town.enrol()
    for lead in range(2):
        town.pass_blocks(lead)
        [first] = await vehicle(town, car).upload([record(float(lead))])
        while not (again := (await vehicle(town, car).upload([record(float(lead))]))[0]).new:
            assert again.address == first.address
            town.pass_blocks(1)
        assert again.receipt.height == first.receipt.height + WINDOW + 1


@towns({"keep_blocks": WINDOW})
@in_loop
async def test_what_lapses_on_its_way_is_signed_again(town, monkeypatch):
    car, bulk, delays = vehicle(town, town.enrol()), town.clients["0"].bulk, []

    async def late(transactions):
        town.pass_blocks(delays.pop() if delays else 0)
        return await bulk(transactions)

    monkeypatch.setattr(town.clients["0"], "bulk", late)
    delays.append(WINDOW + 1)
    assert (await car.upload([record()]))[0].new
    delays.append(WINDOW + 1)
    request = await car.request(car.pseudonym)
    assert [each.id for each in await car.requests()] == [request]


@towns({"version": 1})
@pytest.mark.parametrize("upgrade", [{}, {"application_version": 2}])
@in_loop
async def test_a_first_version_chain_that_prunes_forgets_no_revocation(town, upgrade):
    car, van, former = town.enrol(), town.enrol(), town.enrol()
    kept, ended = [await vehicle(town, each).request(car.pseudonym) for each in (van, former)]
    for request in kept, ended:
        await vehicle(town, car).grant(request, valid_for_s=600)
    await vehicle(town, car).revoke(ended)
    town.change(keep_blocks=WINDOW, **upgrade)
    town.pass_blocks(WINDOW + 2)
    await vehicle(town, car).upload([record()])
    assert loot(town, former) == []
    with pytest.raises(Refused, match="pruned: ask again"):
        await listed(vehicle(town, van).fetch(kept))
    await vehicle(town, car).grant(
        again := await vehicle(town, van).request(car.pseudonym), valid_for_s=60
    )
    assert speeds(await listed(vehicle(town, van).fetch(again))) == [13.25]


@towns({"version": 1})
@in_loop
async def test_a_running_chain_upgrades_and_sets_a_retention(wait_s, town, roadside):
    car, van = Vehicle(roadside, town.enrol()), Vehicle(roadside, town.enrol())
    authority = Authority(roadside, town.authority)
    await car.upload([record(1.0)])
    await car.grant(request := await van.request(car.pseudonym), valid_for_s=9 * DAY_S)
    for attempt in authority.retain(DAY_S), authority.rotate(Identity()), car.rotate(Identity()):
        with pytest.raises(Refused, match="--application-version 2"):
            await attempt
    assert {key[:1] for key in state(town)} == {b"v", b"r", b"q", b"t"}
    town.change(application_version=2)
    await authority.retain(DAY_S)
    wait_s(DAY_S - 1)
    await car.upload([record(2.0)])
    assert (speeds(await listed(van.fetch(request))), await van.expired()) == ([1, 2], None)

    wait_s(1)
    for swept in False, True:
        assert speeds(await listed(van.fetch(request))) == [2]
        assert (await van.expired()).stored_before_s
        assert sum(key[:1] == b"r" for key in state(town)) == 2 - swept
        town.pass_blocks(1)


@towns({})
@in_loop
async def test_with_a_retention_the_state_stops_growing(wait_s, town):
    car, van, former = town.enrol(), town.enrol(), town.enrol()
    await Authority(Roadside(town.genesis), town.authority).retain(2 * DAY_S)
    sizes = []
    for day in range(6):
        owner, asker = vehicle(town, car), vehicle(town, van)
        granted, declined, _ = await asker.request_all([car.pseudonym] * 3)
        await owner.grant(granted, valid_for_s=3600)
        await owner.decline(declined)
        await owner.grant(
            ended := await vehicle(town, former).request(car.pseudonym), valid_for_s=60
        )
        await owner.revoke(ended)
        await owner.upload([record(float(day))])
        assert speeds(await listed(asker.fetch(granted))) == list(range(max(0, day - 1), day + 1))
        assert day not in [each.speed for each in loot(town, former)]
        sizes.append(Counter(key[:1] for key in state(town)))
        wait_s(DAY_S)
    assert sizes[-1] == sizes[-2] == sizes[-3]


@towns({})
@in_loop
async def test_a_forgotten_grant_is_still_closed_to_later_uploads(wait_s, town):
    car, former = town.enrol(), town.enrol()
    await Authority(Roadside(town.genesis), town.authority).retain(60)
    request = await vehicle(town, former).request(car.pseudonym)
    await vehicle(town, car).grant(request, valid_for_s=600)
    await vehicle(town, car).revoke(request)
    for seconds, statuses in (659, ["revoked"]), (1, []):
        wait_s(seconds)
        town.pass_blocks(1)
        assert [each.status for each in await vehicle(town, car).requests()] == statuses
    await vehicle(town, car).upload([record()])
    assert loot(town, former) == []
    with pytest.raises(Refused, match="or it has expired"):
        await listed(vehicle(town, former).fetch(request))


@towns({})
@in_loop
async def test_a_record_is_not_stored_again_once_its_generation_is_forgotten(wait_s, town):
    car, former = town.enrol(), town.enrol()
    await Authority(Roadside(town.genesis), town.authority).retain(100)
    request = await vehicle(town, former).request(car.pseudonym)
    await vehicle(town, car).grant(request, valid_for_s=1)
    wait_s(1)
    await vehicle(town, car).upload([record(1.0)])
    wait_s(90)
    [first] = await vehicle(town, car).upload([record(2.0)])
    wait_s(10)
    town.pass_blocks(1)
    assert await vehicle(town, car).upload([record(2.0)]) == [first]
    assert speeds(await listed(vehicle(town, car).own())) == [2]


@towns({})
@in_loop
async def test_a_backlog_is_forgotten_a_bounded_piece_a_block(wait_s, town, roadside, monkeypatch):
    monkeypatch.setattr(retention, "_ROUND_LABELS", 4)
    monkeypatch.setattr(retention, "_ROUNDS", 3)
    keys = town.keys(town.enrol())
    town.submit([seal(keys, "9v6kp", HOUR + i, {"speed": bytes(16)}) for i in range(30)])
    await Authority(roadside, town.authority).retain(60)
    wait_s(60)
    town.submit([seal(keys, "9v6kp", 0, {"speed": bytes(16)}, i) for i in range(10)])
    assert sum(key[:1] == b"r" for key in state(town)) == 30 - 3 * 4 + 1


@towns({})
@in_loop
async def test_keys_are_delivered_only_by_the_owner_and_not_without_end(
    town, roadside, monkeypatch
):
    monkeypatch.setattr(retention, "DELIVERIES", 3)
    car, van, other = (Vehicle(roadside, town.enrol()) for _ in range(3))
    grant = await car.grant(await van.request(car.pseudonym, Scope()), valid_for_s=60)
    with pytest.raises(Refused, match="between other parties"):
        await other._act_with([delivery(other._keys, grant, 1)])
    with pytest.raises(Refused, match="deliveries of keys"):
        await car._act_with([delivery(car._keys, grant, 1)] * 2)
    await car.revoke(grant.id)
    with pytest.raises(Refused, match="no keys are due"):
        await car._act_with([delivery(car._keys, grant, 1)])


@towns({})
@in_loop
async def test_a_forgotten_request_does_not_come_back_with_its_block(wait_s, town, roadside):
    car, van = town.enrol(), Vehicle(roadside, town.enrol())
    await Authority(roadside, town.authority).retain(60)
    declined, granted = await van.request_all([car.pseudonym] * 2)
    await vehicle(town, car).decline(declined)
    await vehicle(town, car).grant(granted, valid_for_s=600)
    wait_s(60)
    town.pass_blocks(1)
    assert [each.id for each in await vehicle(town, car).requests()] == [granted]
