"""What any release wrote, this one opens, checks and carries on from."""

import asyncio
import dataclasses
import json
import typing
from hashlib import sha256

import pytest

from tests.formats.generate import RECORD, kv_put, running, submit
from tests.formats.long_index import index_digests
from tests.formats.samples import (
    CODECS,
    CURRENT,
    RELEASES,
    copy_cluster,
    expected,
    plain,
    wire_samples,
)
from wrbft.cli import main
from wrbft.cli.operating.public_file import read_public
from wrbft.cli.operating.roster.change_file import read_change
from wrbft.core import Ledger, Message, Receipt
from wrbft.core.seat.rules import SeatEntry
from wrbft.core.storage import Record
from wrbft.home import audit, cluster_homes, read_genesis, write_genesis
from wrbft.home.cluster import free_ports
from wrbft.sharing import Identity, area_of, hour_of
from wrbft.sharing.formats.acts import read_act
from wrbft.sharing.formats.contents import join, split
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.formats.keytree import KeyTree
from wrbft.sharing.formats.sealed import SealedRecord, seal
from wrbft.sharing.formats.wire import Action, pack, unpack

releases = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
since_0_2 = pytest.mark.parametrize("release", RELEASES[1:], ids=lambda path: path.name)
applications = pytest.mark.parametrize("application", ["log", "sharing"])


def transactions_of(release, application):
    return [bytes.fromhex(row["bytes"]) for row in expected(release, application)["transactions"]]


def keys_of(party, release):
    chain_id = read_genesis(release / "sharing" / "genesis.json").chain_id
    return Keys(Identity.load(release / "sharing" / f"{party}.key"), chain_id)


def test_this_release_has_a_sample_of_everything():
    names = {kind.__name__ for kind in typing.get_args(Message | SeatEntry | Record)}
    names |= {"SeatState", "Handover", "EpochProof", "Progress"}
    assert {sample["value"]["type"] for sample in wire_samples(CURRENT)} == names
    actions = {transaction[1] for transaction in transactions_of(CURRENT, "sharing")}
    assert actions == set(Action) - {Action.FETCH}
    assert any(row["reason"] for row in expected(CURRENT, "sharing")["transactions"])


@releases
def test_wire_samples_mean_what_they_meant(release):
    for sample in wire_samples(release):
        (write, read), data = CODECS[sample["format"]], bytes.fromhex(sample["bytes"])
        assert plain(read(data)) == sample["value"]
        # The second byte is the version, and a value is written in the latest.
        assert write(read(data))[2:] == data[2:]


@since_0_2
def test_a_long_chains_index_is_laid_out_as_it_was(release):
    """That of release 0.1 is not read: an upgrade builds it afresh."""
    digests = index_digests()
    assert all(table["rows"] for table in digests.values())
    assert digests == json.loads((release / "index.json").read_text())


@releases
def test_a_public_file_still_proves_its_keys(release):
    assert read_public(release / "public.json").member.id == "rsu-01"


@releases
@applications
def test_receipts_verify_with_the_genesis_alone(release, application):
    genesis = read_genesis(release / application / "genesis.json")
    assert genesis.chain_id.hex() == expected(release, application)["chain_id"]
    for row in expected(release, application)["transactions"]:
        receipt = Receipt.from_bytes(bytes.fromhex(row["receipt"]))
        assert receipt.verify(genesis)
        assert receipt.id == sha256(bytes.fromhex(row["bytes"])).digest()
        assert (receipt.height, receipt.reason) == (row["height"], row["reason"])


@releases
@applications
def test_every_home_passes_its_audit(release, application, tmp_path, capsys):
    document = expected(release, application)
    for home in copy_cluster(release, application, tmp_path):
        assert main(["verify", str(home.path), "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert (found["height"], found["head"]) == (document["height"], document["head"])
        assert found["transactions"] == len(document["transactions"])
        with home.open_store() as store:
            assert store.load().snapshot.data and store.load().entries
            ledger = Ledger(home.genesis, store)
            assert any(ledger.block(h + 1).block.body.duplicates for h in range(found["height"]))


@releases
@applications
def test_a_cluster_starts_and_goes_on(release, application, tmp_path):
    old, document = transactions_of(release, application), expected(release, application)
    new = b"after the upgrade"
    if application == "sharing":
        label = area_of(RECORD.lat, RECORD.lon), hour_of(RECORD.time_s)
        new = seal(keys_of("owner", release), *label, split(RECORD), copy=2**32)

    async def resume(homes):
        async with running(homes) as nodes:
            *again, added = await submit(nodes, *old, new)
            assert [(each.height, each.reason) for each in again] == [
                (row["height"], row["reason"]) for row in document["transactions"]
            ]
            assert (added.height, added.outcome) == (document["height"] + 1, "accepted")
            if application == "sharing":
                # The state that the old release wrote still grants what it granted.
                grant = next(read_act(each) for each in old if each[1] == Action.GRANT)
                fetch = keys_of("requester", release).sign(Action.FETCH, pack(0, [grant.request]))
                _, items, _ = unpack(nodes[-1].query("fetch", fetch))
                records = [each for each in [*old, new] if each[1] == Action.RECORD]
                assert [transaction for transaction, _ in items] == records

    asyncio.run(resume(at_free_ports(copy_cluster(release, application, tmp_path))))


@since_0_2
def test_a_pruned_cluster_goes_on_and_its_late_node_ends_its_transfer(release, tmp_path):
    homes, document = (
        at_free_ports(copy_cluster(release, "pruned", tmp_path)),
        expected(release, "pruned"),
    )
    found = audit(homes[0])
    assert (found.height, found.head.hex(), found.state.hex()) == tuple(document.values())
    assert found.oldest_height > 1 and "fetching a snapshot" in audit(homes[2]).uncovered
    assert list(read_change(tmp_path / "change.json").shares) == [0]

    async def resume():
        async with running(homes) as nodes:
            [added] = await submit(nodes, kv_put(99))
            assert (added.height, added.outcome) == (document["height"] + 1, "accepted")

    asyncio.run(resume())
    assert audit(homes[2]).state == audit(homes[0]).state


def at_free_ports(homes):
    """Addresses are no part of a chain's identity."""
    genesis = homes[0].genesis
    places = zip(genesis.members, free_ports(len(homes)), strict=True)
    members = tuple(dataclasses.replace(m, address=f"127.0.0.1:{port}") for m, port in places)
    for home in homes:
        (home.path / "genesis.json").unlink()
        write_genesis(home.path / "genesis.json", dataclasses.replace(genesis, members=members))
    return cluster_homes(homes[0].path.parent)


@releases
def test_an_old_record_opens_for_its_owner_and_under_an_old_grant(release):
    old, owner = transactions_of(release, "sharing"), keys_of("owner", release)
    sealed = SealedRecord(next(each for each in old if each[1] == Action.RECORD))
    assert join(sealed.open(sealed.part_keys(owner.tree))) == RECORD
    grant = next(read_act(each) for each in old if each[1] == Action.GRANT)
    keys = keys_of("requester", release).unseal(grant.keys)
    tree = KeyTree.granted(owner.pseudonym, grant.scope, keys)
    granted = dataclasses.replace(RECORD, vehicle="", fields={})
    assert join(sealed.open(sealed.part_keys(tree))) == granted
