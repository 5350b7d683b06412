"""The sharing application's readers, over the fixture's ledger.

An input is signed or sealed after it is mutated: otherwise none would get past the signature.
"""

import hashlib
import json
from functools import partial

from nacl.public import PublicKey, SealedBox

from tests.formats.samples import CURRENT, copy_cluster, expected
from tests.fuzz.mutations import as_json, as_msgpack, spliced
from tests.fuzz.target import Target, scratch
from wrbft.core import Ledger, Rejected, State
from wrbft.core.chain.state import Overlay, placed
from wrbft.sharing import Identity, Scope, Sharing
from wrbft.sharing.formats.contents import check_content, join
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.formats.sealed import SealedRecord
from wrbft.sharing.formats.wire import BODY, SIGNER, Action, pack

_TIME_BYTES = 9


class _Town:
    def __init__(self):
        folder = scratch("sharing")
        self.home = copy_cluster(CURRENT, "sharing", folder)[0]
        genesis = self.home.genesis
        self.store = self.home.read_store()
        self.ledger = Ledger(genesis, self.store)
        self.application = Sharing(genesis, self.home.keys.box_secret)
        self.parties = {
            file.stem: Keys(Identity.load(file), genesis.chain_id)
            for file in sorted(folder.glob("*.key"))
        }
        rows = expected(CURRENT, "sharing")["transactions"]
        self.transactions = [bytes.fromhex(row["bytes"]) for row in rows]
        self.record = SealedRecord(self.first(Action.RECORD))
        self.part_keys = self.record.part_keys(self.parties["owner"].tree)

    def first(self, action):
        return next(each for each in self.transactions if each[1] == action)

    def unsigned(self, transaction):
        """Which party, the action, the body. The first stands in for a key that was replaced."""
        parties = {keys.pseudonym: number for number, keys in enumerate(self.parties.values())}
        return bytes([parties.get(transaction[SIGNER], 0), transaction[1]]) + transaction[BODY]

    def transact(self, data):
        party, action = data[:2].ljust(2)
        keys = list(self.parties.values())[party % len(self.parties)]
        transaction = keys.sign(action, data[2:])
        self.application.check(transaction)
        try:
            self.application.admit(transaction, self.ledger.state)
        finally:
            # Another group may order what this node would not admit.
            state = placed(State(Overlay(self.store), 99), 1, 1 + party % 2, 1)
            self.application.apply(transaction, state)

    def query(self, name, request):
        self.application.query(name, request, self.ledger)

    def fetch(self, body):
        self.query("fetch", self.parties["requester"].sign(Action.FETCH, body))

    def inspection(self, keys):
        sealed = SealedBox(PublicKey(self.home.member.box_key)).encrypt(keys)
        return pack([self.record.transaction], sealed)

    def read_content(self, data):
        """The kinds of a record as one JSON object, so that a mutation may reach any of them."""
        time = next(iter(self.record.open(self.part_keys).values()))[:_TIME_BYTES]
        try:
            parts = {kind: json.dumps(value).encode() for kind, value in json.loads(data).items()}
        except (ValueError, AttributeError, RecursionError):
            time, parts = b"", {"position": data}
        check_content(join({kind: time + text for kind, text in parts.items()}), self.record.label)


def _restructure_transaction(data):
    return spliced(data) if data[1] == Action.RECORD else as_msgpack(data, keep_bytes=2)


def sharing_targets():
    town = _Town()
    owner, keys = town.parties["owner"].pseudonym, pack(list(town.part_keys.values()))
    request = hashlib.sha256(town.first(Action.REQUEST)).digest()
    parts = town.record.open(town.part_keys).items()
    content = json.dumps({kind: json.loads(text[_TIME_BYTES:]) for kind, text in parts}).encode()
    queries = {
        "search": pack(0, Scope(areas=(town.record.label.area,)).to_wire(), owner),
        "trail": pack(0, owner),
        "model": pack(0),
        "receipts": pack(request, bytes(32)),
        "terms": pack(owner, [owner]),
        "kept": pack(owner, bytes(8), 99),
        "epochs": pack(0),
        "inspect": town.inspection(keys),
    }
    unsigned = list(map(town.unsigned, town.transactions))
    return {
        "sharing-envelope": Target(town.application.check, Rejected, town.transactions),
        "sharing-transaction": Target(town.transact, Rejected, unsigned, _restructure_transaction),
        "sharing-content": Target(town.read_content, Rejected, [content], as_json),
        "sharing-fetch": Target(town.fetch, Rejected, [pack(0, [request])], as_msgpack),
        "sharing-inspection-keys": Target(
            lambda data: town.query("inspect", town.inspection(data)), Rejected, [keys], as_msgpack
        ),
        **{
            f"sharing-{name}": Target(partial(town.query, name), Rejected, [seed], as_msgpack)
            for name, seed in queries.items()
        },
    }
