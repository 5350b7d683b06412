"""Write this release's fixtures anew: `make fixtures`. Those of earlier releases are left alone."""

import asyncio
import dataclasses
import itertools
import json
import shutil
import typing
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from hashlib import sha256

from tests.formats.long_index import index_digests
from tests.formats.samples import CODECS, CURRENT, plain
from tests.fuzz.recording import GENESIS, recording
from tests.fuzz.values import fields_of
from tests.net.rig import approved
from wrbft.cli.operating.public_file import public_document
from wrbft.cli.operating.roster.change_file import ChangeFile
from wrbft.core import Change, Evidence, Handover, Head, Ledger, Message, Settings
from wrbft.core.chain.proofs import EpochProof
from wrbft.core.seat.journal import ENTRY_FORMAT, SNAPSHOT_FORMAT
from wrbft.core.seat.rules import CutBatch
from wrbft.core.snapshots.fetcher import Progress
from wrbft.files import Record
from wrbft.home import Keys as NodeKeys
from wrbft.home import cluster_homes, create_cluster, placements, write_genesis
from wrbft.net import Node
from wrbft.sharing import Identity, Model, Scope, area_of, hour_of
from wrbft.sharing.formats import acts
from wrbft.sharing.formats.contents import split
from wrbft.sharing.formats.identity import Keys, seal_to
from wrbft.sharing.formats.sealed import seal
from wrbft.sharing.formats.wire import Action

RECORD = Record("car", 1_700_000_000.0, 30.27, -97.74, speed=12.5, fields={"fuel": 4.5, "tyre": 2})


def made_up(kind, counter=None):
    """For what the recording lacks: a value whose every field is set, and unlike the others."""
    counter = counter or itertools.count(2)
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Annotated:
        return bytes([next(counter) % 256]) * arguments[1]
    if origin is not None:
        return (
            (made_up(arguments[0], counter),) if origin is tuple else made_up(arguments[0], counter)
        )
    if dataclasses.is_dataclass(kind):
        return kind(**{name: made_up(each, counter) for name, each in fields_of(kind).items()})
    return b"%d" % next(counter) if kind is bytes else kind(next(counter))


def wire_values():
    """By format, the largest value of each kind, and the smallest where that differs."""
    hosts, sent = recording()
    appends = sent["Append"]
    entries = [ENTRY_FORMAT.decode(e.data) for append in appends for e in append.entries if e.data]
    storage, saved = hosts[0].storage, hosts[0].storage.load()
    evidence = Evidence(sent["Vote"][0], sent["Vote"][-1])
    found = {
        "message": list(itertools.chain(*sent.values())),
        "log entry": entries,
        "snapshot": [
            SNAPSHOT_FORMAT.decode(each.snapshot.data) for each in sent["InstallSnapshot"]
        ],
        "stored record": [
            *(saved.ballot, saved.snapshot, *saved.entries, saved.head, evidence),
            *map(storage.block, range(storage.oldest_height, saved.head.height + 1)),
        ],
    }
    found["message"] += map(
        made_up, set(typing.get_args(Message)) - set(map(type, found["message"]))
    )
    found |= {"handover": [made_up(Handover)], "epoch proof": [made_up(EpochProof)]}
    found["transfer's progress"] = [made_up(Progress)]
    found["stored record"].append(made_up(Head))
    found["log entry"].append(made_up(CutBatch))
    for name, values in found.items():
        write = CODECS[name][0]
        values.sort(key=lambda value: (type(value).__name__, len(write(value))))
        for _, (*alike,) in itertools.groupby(values, type):
            for value in {len(write(each)): each for each in (alike[0], alike[-1])}.values():
                yield {"format": name, "bytes": write(value).hex(), "value": plain(value)}


@asynccontextmanager
async def running(homes):
    async with AsyncExitStack() as stack, asyncio.timeout(120):
        yield [await stack.enter_async_context(Node.open(home, http=False)) for home in homes]


async def level(nodes):
    while len({node.status().head for node in nodes}) > 1:
        await asyncio.sleep(0.01)


async def submit(nodes, *transactions):
    settled = await nodes[0].submit_many(transactions)
    await level(nodes)
    return settled


async def submit_until_duplicated(nodes, transactions):
    """Hand each to two groups at once, until the chain holds one of them twice."""
    for transaction in transactions:
        await asyncio.gather(nodes[0].submit(transaction), nodes[-1].submit(transaction))
        await level(nodes)
        ledger = nodes[0].ledger
        if any(ledger.block(h + 1).block.body.duplicates for h in range(ledger.head.height)):
            return


async def tell_log_story(nodes, folder):
    for transactions in [b"first"], [b"", bytes(range(256))], [b"%d" % n for n in range(5)]:
        await submit(nodes, *transactions)
    await submit(nodes, b"a payload with a row of its own " * 20)
    await nodes[0].submit_change(
        approved(nodes[0].roster, cluster_homes(folder), block_transactions=999)
    )
    await submit_until_duplicated(nodes, (b"twice %d" % n for n in itertools.count()))


async def tell_sharing_story(nodes, folder):
    """Every action, and one refusal."""
    for name in ("owner", "requester", "cloud", "expelled"):
        Identity().save(folder / f"{name}.key")
    authority, owner, requester, cloud, expelled = (
        Keys(Identity.load(folder / f"{name}.key"), nodes[0].genesis.chain_id)
        for name in ("authority", "owner", "requester", "cloud", "expelled")
    )

    async def act(keys, *steps):
        return await submit(nodes, *(acts.sign_act(keys, step) for step in steps))

    cars = owner.pseudonym, requester.pseudonym, expelled.pseudonym
    await act(authority, acts.Register(cars, False), acts.Register((cloud.pseudonym,), True))
    area, hour = area_of(RECORD.lat, RECORD.lon), hour_of(RECORD.time_s)
    records = (seal(owner, area, hour, split(RECORD), copy) for copy in itertools.count())
    await submit_until_duplicated(nodes, records)

    scope, to = Scope(("speed", "position"), (area,), hour, hour + 2), requester.pseudonym
    asks = [acts.Request(owner.pseudonym, scope, why) for why in ("granted", "revoked", "declined")]
    granted, revoked, declined = (each.id for each in await act(requester, *asks))
    keys = seal_to(to, owner.tree.export(scope))
    grants = [acts.Grant(each, to, scope, acts.LAST_EXPIRY_S, keys) for each in (granted, revoked)]
    await act(owner, *grants)
    await act(owner, acts.Revoke(revoked, to), *[acts.Decline(declined, to)] * 2)
    model = Model(12.5, {area: 0.5}, {22: -1.0}, {(area, 22): 0.25}, 80, 20, 1.5, 2.5)
    await act(cloud, acts.Publish(model))
    spare, new, standby = (Keys(Identity(), nodes[0].genesis.chain_id) for _ in range(3))
    await act(
        authority, acts.Register((spare.pseudonym,), False), acts.Retain(acts.LONGEST_RETENTION_S)
    )
    await act(spare, acts.Rotate(new.pseudonym, acts.assent(new, Action.ROTATE, spare.pseudonym)))
    assent = acts.assent(standby, Action.APPOINT, authority.pseudonym)
    await act(authority, acts.Appoint(standby.pseudonym, assent, True))
    await act(authority, acts.Expel((expelled.pseudonym,)))


async def write_pruned(folder):
    """A chain with a window in its second epoch, a node that it has passed, and a change."""
    homes = create_cluster(folder, placements(3, 1), application="kv", keep_blocks=3)
    async with running(homes[:2]) as nodes:
        for number in range(6):
            if number == 2:
                await nodes[0].submit_change(approved(nodes[0].roster, homes, keep_blocks=2))
            await submit(nodes, kv_put(number))
        ledger = nodes[0].ledger
        file = ChangeFile(
            ledger.epochs.at(0), ledger.epochs, Change.of(nodes[0].roster, remove=[2])
        )
        file.sign(homes[0].keys)
        (folder / "change.json").write_text(file.text())
    # Started afresh, their links have nothing queued for the late node.
    async with running(homes[:2]):
        with homes[2].open_store() as store:
            store.save = stop_before_installing(store.save)
            with suppress(InterruptedError):
                async with Node.open(homes[2], storage=store, http=False) as node:
                    await node.wait()
    head = ledger.head
    document = {"height": head.height, "head": head.hash.hex(), "state": head.state_digest.hex()}
    (folder / "expected.json").write_text(json.dumps(document, indent=1) + "\n")


def kv_put(number):
    return json.dumps({"op": "put", "key": f"key {number}", "value": "x" * 600}).encode()


def stop_before_installing(save):
    def save_or_stop(writes):
        if writes.installed:
            raise InterruptedError
        save(writes)

    return save_or_stop


async def write_cluster(folder, members, tell_story):
    settings = Settings(compact_entries=4)
    homes = create_cluster(folder, members, application=folder.name, settings=settings)
    async with running(homes) as nodes:
        await tell_story(nodes, folder)
    with homes[0].open_store() as store:
        ledger = Ledger(homes[0].genesis, store)
        bodies = [ledger.block(h + 1).block.body for h in range(ledger.head.height)]
        transactions = dict.fromkeys(each for body in bodies for each in body.transactions())
        receipts = [ledger.receipt(sha256(each).digest()) for each in transactions]
        document = {
            "chain_id": homes[0].genesis.chain_id.hex(),
            "height": ledger.head.height,
            "head": ledger.head.hash.hex(),
            "transactions": [
                {
                    "bytes": each.hex(),
                    "height": r.height,
                    "reason": r.reason,
                    "receipt": bytes(r).hex(),
                }
                for each, r in zip(transactions, receipts, strict=True)
            ],
        }
    (folder / "expected.json").write_text(json.dumps(document, indent=1) + "\n")


def main():
    shutil.rmtree(CURRENT, ignore_errors=True)
    CURRENT.mkdir(parents=True)
    lines = (json.dumps(sample) + "\n" for sample in wire_values())
    (CURRENT / "wire.jsonl").write_text("".join(lines))
    write_genesis(CURRENT / "wire-genesis.json", GENESIS)
    (CURRENT / "index.json").write_text(json.dumps(index_digests(), indent=1) + "\n")
    public = public_document(NodeKeys.generate(), id="rsu-01", group=0, address="127.0.0.1:7700")
    (CURRENT / "public.json").write_text(json.dumps(public, indent=1) + "\n")
    asyncio.run(write_cluster(CURRENT / "log", placements(3, 2), tell_log_story))
    asyncio.run(write_cluster(CURRENT / "sharing", placements(2, 2), tell_sharing_story))
    asyncio.run(write_pruned(CURRENT / "pruned"))
    for token in CURRENT.glob("*/*/admin.token"):
        token.write_text("a throwaway token for a test fixture\n")
    print(f"wrote {CURRENT}")


if __name__ == "__main__":
    main()
