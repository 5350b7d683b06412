"""Write this release's fixtures anew: `make fixtures`. Those of earlier releases are left alone."""

import asyncio
import itertools
import json
import shutil
from contextlib import AsyncExitStack, asynccontextmanager
from hashlib import sha256

from tests.formats.long_index import index_digests
from tests.formats.samples import CODECS, CURRENT, plain
from tests.fuzz.recording import GENESIS, recording
from wrbft.cli.operating.public_file import public_document
from wrbft.core import Evidence, Ledger, Settings
from wrbft.core.seat.journal import ENTRY_FORMAT, SNAPSHOT_FORMAT
from wrbft.files import Record
from wrbft.home import Keys as NodeKeys
from wrbft.home import create_cluster, placements, write_genesis
from wrbft.net import Node
from wrbft.sharing import Identity, Model, Scope, area_of, hour_of
from wrbft.sharing.formats import acts
from wrbft.sharing.formats.contents import split
from wrbft.sharing.formats.identity import Keys, seal_to
from wrbft.sharing.formats.sealed import seal

RECORD = Record("car", 1_700_000_000.0, 30.27, -97.74, speed=12.5, fields={"fuel": 4.5, "tyre": 2})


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
            *map(storage.block, range(1, saved.head.height + 1)),
        ],
    }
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
    await act(authority, acts.Expel((expelled.pseudonym,)))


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
    for token in folder.glob("*/admin.token"):
        token.write_text("a throwaway token for a test fixture\n")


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
    print(f"wrote {CURRENT}")


if __name__ == "__main__":
    main()
