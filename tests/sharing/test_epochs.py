"""Sharing on a chain whose RSUs come and go."""

import pytest

from tests.sharing.town import in_loop, listed, record
from wrbft.cli.sharing.rosters import keep_proofs, kept_proofs
from wrbft.core import Receipt
from wrbft.errors import InputError
from wrbft.files import Record
from wrbft.sharing import Identity, Roadside, Unavailable, Vehicle
from wrbft.sharing.formats.wire import pack, unpack


@in_loop
async def test_records_stay_readable_after_every_rsu_is_replaced(town, roadside):
    owner, asker = town.enrol(), town.enrol()
    car = Vehicle(roadside, owner)
    simulated = Record("car", 5.0, x=0.0, y=0.0, speed=0.0)
    uploads = await car.upload([simulated])
    request = await Vehicle(roadside, asker).request(owner.pseudonym)
    await car.grant(request, valid_for_s=600)
    for node in range(4):
        town.change(replace=[node])
        town.down.add(node)
        uploads += await car.upload([record(node + 1.0, lat=30.67 + node / 10)], inspect=True)
        assert uploads[-1].rsu == str(node + 4)
    assert not (await car.upload([simulated]))[0].new
    for upload in uploads:
        assert Receipt.from_bytes(bytes(upload.receipt)).verify(town.genesis)
    assert [len(each.receipt.proofs) for each in uploads] == [0, 1, 2, 3, 4]

    with pytest.raises(Unavailable, match="cannot connect"):
        await Vehicle(Roadside(town.genesis, timeout_s=0.1), asker).requests()
    for how in {"urls": ["0", "5"]}, {"proofs": roadside.epochs.proofs[:1], "rsus": ["6", "7"]}:
        sleeper = Roadside(town.genesis)
        await sleeper.locate(**how)
        read = await listed(Vehicle(sleeper, asker).fetch(request))
        assert [each.record.speed for each in read] == [0, 1, 2, 3, 4]
        assert [each.receipt for each in read] == [each.receipt for each in uploads]


@pytest.mark.parametrize("lie", [lambda proof: proof[:-1] + bytes([proof[-1] ^ 1]), lambda _: 7])
@in_loop
async def test_a_roster_is_believed_only_with_its_proof(town, lie, monkeypatch):
    town.change(replace=[3])
    monkeypatch.setattr("random.sample", lambda names, _: names)
    town.clients["0"].lie = lambda _, answer: pack(*map(lie, unpack(answer)))
    roadside = Roadside(town.genesis)
    with pytest.raises(Unavailable, match="proof"):
        await roadside.locate(urls=["0"])
    assert roadside.epochs.current is town.genesis
    assert await Vehicle(roadside, Identity()).trail() == []
    assert roadside.epochs.current.digest == town.roster.digest
    with pytest.raises(InputError, match="'9' is not in"):
        await roadside.locate(rsus=["9"])


def test_proofs_are_kept_beside_the_genesis_and_checked_when_read(town, tmp_path, capsys):
    town.change(block_transactions=10)
    town.change(block_transactions=20)
    proofs, genesis_file = town.ledger().epochs.proofs, tmp_path / "genesis.json"
    assert kept_proofs(genesis_file, town.genesis) == ()
    keep_proofs(genesis_file, proofs)
    assert (kept_proofs(genesis_file, town.genesis), capsys.readouterr().err) == (proofs, "")
    keep_proofs(genesis_file, [proofs[0], proofs[1][:-1]])
    assert kept_proofs(genesis_file, town.genesis) == proofs[:1]
    assert "genesis.epochs.json: passed over, from epoch 1" in capsys.readouterr().err
