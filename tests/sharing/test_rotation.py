"""New keys for vehicles and for the authority."""

import pytest

from tests.sharing.town import ONE, in_loop
from wrbft.core import InvalidTransaction
from wrbft.errors import InputError
from wrbft.sharing import Authority, Cloud, Identity, Model, Refused, Roadside, Vehicle
from wrbft.sharing.chain import rules
from wrbft.sharing.formats.acts import Appoint, Rotate, assent, sign_act
from wrbft.sharing.formats.wire import Action

pytestmark = pytest.mark.parametrize("town", [ONE], indirect=True)


@in_loop
async def test_a_successor_has_the_role_and_shares_a_revocation(town, roadside):
    first, second, third = town.enrol(cloud=True), Identity(), Identity()
    await Cloud(roadside, first).rotate(second)
    await Cloud(roadside, second).rotate(third)
    cloud, authority = Cloud(roadside, third), Authority(roadside, town.authority)
    await cloud.publish(Model(1.0, {}, {}, {}, 1, 1, 0.0, 0.0))
    assert [event.action for event in await cloud.trail()] == ["rotate"]
    with pytest.raises(Refused, match="has rotated"):
        await authority.register([first.pseudonym], cloud=True)
    await authority.revoke([first.pseudonym])
    with pytest.raises(Refused, match="the cloud has been revoked"):
        await cloud.sync()


@in_loop
async def test_a_rotation_takes_over_no_key_and_fills_no_state(town, roadside, monkeypatch):
    car, other, victim = town.enrol(), town.enrol(), Identity()
    keys = town.keys(car)
    for act in (
        Rotate(victim.pseudonym, assent(town.keys(victim), Action.ROTATE, other.pseudonym)),
        Appoint(victim.pseudonym, assent(town.keys(victim), Action.ROTATE, car.pseudonym), False),
    ):
        with pytest.raises(InvalidTransaction, match="has not agreed"):
            town.submit([sign_act(keys, act)])
    with pytest.raises(Refused, match="registered before"):
        await Vehicle(roadside, car).rotate(other)
    with pytest.raises(Refused, match="not registered"):
        await Vehicle(roadside, Identity()).rotate(Identity())
    monkeypatch.setattr(rules, "ROTATIONS", 1)
    await Vehicle(roadside, car).rotate(victim)
    with pytest.raises(Refused, match="the authority must register"):
        await Vehicle(roadside, victim).rotate(Identity())


@in_loop
async def test_the_standby_takes_the_office_back_from_a_thief(town, roadside):
    async def acting(identity):
        return await Authority.connect(Roadside(town.genesis), identity)

    stolen, standby, thiefs, new = Authority(roadside, town.authority), *(Identity() for _ in "123")
    await stolen.rotate(standby, standby=True)
    with pytest.raises(Refused, match="only the authority may register"):
        await (await acting(standby)).register([Identity().pseudonym])
    await stolen.rotate(thiefs)
    thief = await acting(thiefs)
    with pytest.raises(Refused, match="only that one the next"):
        await thief.rotate(Identity(), standby=True)

    await (await acting(standby)).rotate(new)
    await (await acting(new)).register([Identity().pseudonym])
    for former in stolen, thief:
        for attempt in (
            former.register([Identity().pseudonym]),
            former.retain(1),
            former.rotate(Identity()),
        ):
            with pytest.raises(Refused, match="only the authority"):
                await attempt
    with pytest.raises(InputError, match="not the authority"):
        await acting(thiefs)
