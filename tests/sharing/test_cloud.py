"""Following grants, training, and publishing."""

import math
import random
import sqlite3
from contextlib import closing

import pytest

from tests.sharing.town import in_loop, record
from wrbft.core import limits
from wrbft.errors import InputError
from wrbft.sharing import Authority, Cloud, Identity, Refused, Scope, TooFewRecords, Vehicle
from wrbft.sharing.formats.acts import Publish, read_act, sign_act
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.learning.samples import SampleStore
from wrbft.sharing.learning.training import Sample, train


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
        model = cloud.train()
        assert (model.trained_on, model.held_out) == (16, 4)
        assert await unwilling.model() is None
        await cloud.publish(train(lambda: [Sample("9v6kp", 1, 5.0)] * 10))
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
    stale = await cloud.requests()
    await cars[1].revoke(request)

    async def requests():
        return stale

    monkeypatch.setattr(cloud, "requests", requests)
    assert await cloud.sync() == 3


@in_loop
async def test_an_unregistered_cloud_is_told_so(roadside):
    with pytest.raises(Refused, match="the cloud is not registered"):
        await Cloud(roadside, Identity()).sync()


def test_the_model_finds_a_pattern_and_invents_none():
    rng = random.Random(1)
    cells = [(rng.choice(["9v6kp", "9v6kr"]), rng.randrange(24)) for _ in range(5000)]
    noise = [Sample(area, hour, 15 + rng.gauss(0, 1)) for area, hour in cells]
    shaped = [Sample(a, h, v + 4 * (a == "9v6kp") - 6 * (h == 8)) for a, h, v in noise]
    model = train(lambda: shaped)
    assert model.error == pytest.approx(1, abs=0.07)
    assert model.average_error > 2.3
    assert model.predict("9v6kp", 24 + 8) == pytest.approx(13, abs=0.4)
    assert model.predict("u4pru", 3) == pytest.approx(17, abs=0.4)
    flat = train(lambda: noise)
    assert flat.error > 0.99 * flat.average_error


def test_held_out_records_do_not_touch_the_fit():
    model = train(lambda: [Sample("9v6kp", 0, 40.0 if i % 5 == 4 else 10.0) for i in range(50)])
    assert (model.predict("9v6kp", 0), model.error, model.average_error) == (10, 30, 30)


def test_a_model_shows_no_lone_record_and_fits_a_transaction():
    many = [Sample(str(10_000 + i), i % 24, i % 30) for i in range(4000) for _ in range(10)]
    model = train(lambda: [Sample("u4pru", 0, 99.0), *many])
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
