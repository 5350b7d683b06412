"""Following grants, training, and publishing."""

import math
import random
import sqlite3
from contextlib import closing

import pytest

from tests.sharing.town import HOUR, ONE, in_loop, record
from wrbft.core import limits
from wrbft.errors import InputError
from wrbft.sharing import (
    Authority,
    Cloud,
    Identity,
    Refused,
    Roadside,
    Scope,
    TooFewRecords,
    Vehicle,
    area_of,
)
from wrbft.sharing.formats.acts import Publish, read_act, sign_act
from wrbft.sharing.formats.contents import split
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.formats.sealed import seal
from wrbft.sharing.learning.cohorts import Sample, cohorts
from wrbft.sharing.learning.samples import SampleStore
from wrbft.sharing.learning.training import train


def fitted(samples, least_owners=5):
    return train(list(cohorts(samples, least_owners)))


def strangers(speeds):
    """Of (area, hour, speed): each has an owner of its own, and a block."""
    return [Sample(*each, i.to_bytes(4), i) for i, each in enumerate(speeds)]


def speeds(first, count):
    return [record(float(speed)) for speed in range(first, first + count)]


@in_loop
async def test_the_cloud_reads_what_it_was_granted_once_and_publishes(town, roadside, tmp_path):
    identity, state = town.enrol(cloud=True), tmp_path / "cloud.sqlite"
    willing, unwilling, revoked = (Vehicle(roadside, town.enrol()) for _ in range(3))
    for car in (willing, unwilling, revoked):
        await car.upload([*speeds(0, 8), record(999.0), record(None)])
    await Authority(roadside, town.authority).revoke([revoked.pseudonym])

    with closing(Cloud(roadside, identity, state)) as cloud:
        assert len(await cloud.ask_owners()) == 2
        await willing.grant((await willing.requests())[0].id, valid_for_s=600)
        await unwilling.decline((await unwilling.requests())[0].id)
        assert await cloud.ask_owners() == []
        assert (await cloud.sync(), cloud.unusable) == (8, 1)
        with pytest.raises(TooFewRecords):
            cloud.train()

    await willing.upload(speeds(8, 12))
    with closing(Cloud(roadside, identity, state)) as cloud:
        # It goes on from its cursor: it does not meet the unusable record again.
        assert (await cloud.sync(), cloud.unusable) == (12, 0)
        overlapping = await cloud.request(willing.pseudonym, Scope())
        await willing.grant(overlapping, valid_for_s=600)
        assert await cloud.sync() == 0
        cloud.least_owners = 1
        model = cloud.train()
        assert (model.trained_on, model.held_out) == (15, 5)
        assert await unwilling.model() is None
        await cloud.publish(fitted(strangers([("9v6kp", 1, 5.0)] * 10)))
        await cloud.publish(model)
    assert await unwilling.model() == model
    assert state.stat().st_mode & 0o077 == 0


@in_loop
async def test_a_grant_that_ends_meanwhile_does_not_hold_up_the_others(town, roadside, monkeypatch):
    cloud = Cloud(roadside, town.enrol(cloud=True))
    cars = [Vehicle(roadside, town.enrol()) for _ in range(2)]
    for car in cars:
        await car.upload(speeds(0, 3))
        await car.grant(request := await cloud.request(car.pseudonym), valid_for_s=600)
    stale = await cloud._history()
    await cars[1].revoke(request)

    async def history():
        return stale

    monkeypatch.setattr(cloud, "_history", history)
    assert await cloud.sync() == 3


@in_loop
async def test_an_unregistered_cloud_is_told_so(roadside):
    with pytest.raises(Refused, match="the cloud is not registered"):
        await Cloud(roadside, Identity()).sync()


def test_the_model_finds_a_pattern_and_invents_none():
    rng = random.Random(1)
    cells = [(rng.choice(["9v6kp", "9v6kr"]), rng.randrange(24)) for _ in range(5000)]
    noise = [(area, hour, 15 + rng.gauss(0, 1)) for area, hour in cells]
    shaped = [(a, h, v + 4 * (a == "9v6kp") - 6 * (h == 8)) for a, h, v in noise]
    model = fitted(strangers(shaped), 20)
    # A little under the noise, since a cohort's extremes are clipped.
    assert model.error == pytest.approx(0.9, abs=0.07)
    assert model.average_error > 2.2
    assert model.predict("9v6kp", 24 + 8) == pytest.approx(13, abs=0.4)
    assert model.predict("u4pru", 3) == pytest.approx(17, abs=0.4)
    flat = fitted(strangers(noise))
    assert flat.error > 0.99 * flat.average_error


def test_held_out_records_do_not_touch_the_fit():
    trips = [
        (40.0 if i % 5 == 1 else 10.0, bytes([owner])) for owner in range(5) for i in range(10)
    ]
    model = fitted([Sample("9v6kp", 0, *each, 1) for each in trips])
    assert (model.predict("9v6kp", 0), model.error, model.average_error) == (10, 30, 30)


def test_an_owner_weighs_as_one_however_many_records_it_has_and_however_fast():
    crowd = [Sample("9v6kp", 0, speed, bytes([int(speed)]), 1) for speed in (8.0, 9.0, 11.0, 12.0)]
    once, often = ([Sample("9v6kp", 0, 10.5, b"one", 1)] * count for count in (1, 1000))
    assert fitted(crowd + once).mean == fitted(crowd + often).mean
    fast, faster = (
        fitted([*crowd, Sample("9v6kp", 0, speed, b"one", 1)]) for speed in (13.0, 47.0)
    )
    assert fast == faster


async def join(town, cloud, speed, count=1, lat=30.271234):
    """Some owners upload ten speeds each and grant them: [(owner, request)]."""
    identities = [Identity() for _ in range(count)]
    cars = [Vehicle(cloud._roadside, each) for each in identities]
    await Authority(cloud._roadside, town.authority).register(car.pseudonym for car in cars)
    label, contents = (area_of(lat, -97.74), HOUR), split(record(speed, lat=lat))
    town.submit(
        [seal(town.keys(each), *label, contents, i) for each in identities for i in range(10)]
    )
    requests = await cloud.request_all(car.pseudonym for car in cars)
    for car, request in zip(cars, requests, strict=True):
        await car.grant(request, valid_for_s=600)
    return list(zip(cars, requests, strict=True))


@pytest.mark.parametrize(
    ("town", "remembers"), [(ONE, True), (ONE | {"version": 1}, False)], indirect=["town"]
)
@in_loop
async def test_no_model_and_no_two_models_show_one_driver(town, roadside, remembers):
    identity = town.enrol(cloud=True)
    cloud = Cloud(roadside, identity)

    async def publish():
        trainer = cloud if remembers else Cloud(Roadside(town.genesis), identity)
        await trainer.sync()
        if (model := trainer.train()) != await trainer.model():
            await trainer.publish(model)
        return model

    await join(town, cloud, 47.0, lat=31.0)
    cars = await join(town, cloud, 10.0, 4)
    with pytest.raises(TooFewRecords, match="5 owners"):
        await publish()
    await join(town, cloud, 10.0)
    first = await publish()
    assert (first.mean, first.error, list(first.areas), list(first.hours)) == (
        10,
        0,
        ["9v6kp"],
        [12],
    )

    await join(town, cloud, 20.0)
    assert await publish() == first
    await join(town, cloud, 20.0, 4)
    second = await publish()
    assert (second.mean, second.trained_on + second.held_out) == (15, 100)

    # A cloud that has forgotten a leaver's speeds must not publish the model without them.
    for car, request in cars[:2]:
        await car.revoke(request)
    assert await publish() == second
    await join(town, cloud, 30.0, 5)
    assert (await publish()).mean == (20 if remembers else 30)
    await join(town, cloud, 40.0, 5)
    assert (await publish()).mean == (25 if remembers else 35)


@pytest.mark.parametrize("town", [ONE], indirect=True)
@in_loop
async def test_a_driver_who_rotates_its_key_is_still_one_owner(town, roadside):
    cloud = Cloud(roadside, town.enrol(cloud=True))
    car = first = Vehicle(roadside, town.enrol())
    for _ in range(5):
        await car.upload([record(47.0)])
        await car.grant(await cloud.request(car.pseudonym), valid_for_s=600)
        await car.rotate(successor := Identity())
        car = Vehicle(roadside, successor)
    for _ in "registered", "expelled":
        await cloud.sync()
        with pytest.raises(TooFewRecords):
            cloud.train()
        await Authority(roadside, town.authority).revoke([first.pseudonym])
    await join(town, cloud, 10.0, 4)
    await cloud.sync()
    assert cloud.train().mean == 10


@in_loop
async def test_the_first_releases_state_is_kept_and_learns_its_owners(town, roadside, tmp_path):
    identity, state = town.enrol(cloud=True), tmp_path / "state"
    with closing(Cloud(roadside, identity, state)) as cloud:
        await join(town, cloud, 10.0)
        assert await cloud.sync() == 10
    with closing(sqlite3.connect(state)) as db:
        db.execute("DROP TABLE origins")
    with closing(Cloud(roadside, identity, state)) as cloud:
        cloud.least_owners = 1
        assert (await cloud.sync(), cloud.train().trained_on) == (0, 8)


def test_a_model_shows_no_lone_record_and_fits_a_transaction():
    many = [(str(10_000 + i), i % 24, i % 30) for i in range(4000) for _ in range(5)]
    model = fitted(strangers([("u4pru", 0, 99.0), *many]))
    assert "u4pru" not in model.areas
    assert math.isfinite(model.error)
    transaction = sign_act(Keys(Identity(), bytes(32)), Publish(model))
    assert len(transaction) <= limits.TRANSACTION_BYTES
    assert read_act(transaction).model == model


def test_a_state_file_of_another_owner_version_or_kind_is_refused(tmp_path):
    path = tmp_path / "state"
    SampleStore(path, b"one").close()
    with pytest.raises(InputError, match="another cloud"):
        SampleStore(path, b"two")
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="version 2"):
        SampleStore(path, b"one")
    path.write_text("my notes, which must survive" * 10)
    with pytest.raises(InputError, match="not a database"):
        SampleStore(path, b"one")
    assert path.read_text().startswith("my notes")
