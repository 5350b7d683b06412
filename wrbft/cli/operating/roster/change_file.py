"""The file in which a change of roster collects its approvals."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from wrbft.core import Change, CodecError, Epochs, Genesis, Handover, codec
from wrbft.errors import InputError
from wrbft.home import Keys
from wrbft.home.document import Table, json_text, read_json, write_new
from wrbft.home.genesis_file import genesis_from, genesis_to_json

FORMAT_VERSION: Final = 1


@dataclass(slots=True)
class ChangeFile:
    """It carries the proofs of today's roster, so it can be judged and signed with no network."""

    genesis: Genesis
    epochs: Epochs
    change: Change
    shares: dict[int, bytes] = field(default_factory=dict)

    @property
    def roster(self) -> Genesis:
        return self.epochs.current

    def lacks(self) -> list[str]:
        return self.change.lacks(self.roster, self.shares)

    def sign(self, keys: Keys) -> int | None:
        """Add an approval, and return the node's number. None if neither roster has that key."""
        after = self.change.applied_to(self.roster)
        numbers = {member.public_key: number for number, member in enumerate(after.members)}
        number = numbers.get(keys.public_key)
        if number is None or (after.group_of(number), self.roster.group_of(number)) == (None, None):
            return None
        self.shares[number] = after.roster.signer(keys.bls).sign(self.change.statement(self.roster))
        return number

    def handover(self) -> Handover:
        return Handover.of(self.roster, self.change, self.shares)

    def text(self) -> str:
        return json_text(
            {
                "version": FORMAT_VERSION,
                "change": codec.pack(self.change).hex(),
                "approvals": {
                    str(node): share.hex() for node, share in sorted(self.shares.items())
                },
                "proofs": [proof.hex() for proof in self.epochs.proofs],
                "genesis": genesis_to_json(self.genesis),
            }
        )

    def replace(self, path: Path) -> None:
        """Write it over the old file in one step, so that a kill loses no approval."""
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            write_new(draft, self.text())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def read_change(path: Path) -> ChangeFile:
    """Read a file, and check every proof and approval in it."""
    table = read_json(path)
    if "change" not in table:
        raise InputError(f"{path}: is not a change that `wrbft members propose` wrote")
    table.check_version(FORMAT_VERSION)
    genesis, encoded = genesis_from(table.table("genesis")), table.take_bytes("change")
    listed = Table(path, {str(at): each for at, each in enumerate(table.take("proofs", list))})
    proofs, approvals = [listed.take_bytes(at) for at in listed], table.table("approvals")
    shares = {node: approvals.take_bytes(node, 48) for node in approvals}
    table.finish()
    try:
        change = codec.unpack(Change, encoded)
    except CodecError as error:
        raise table.error("change", f"is damaged: {error}") from None
    file = ChangeFile(genesis, Epochs(genesis), change)
    with table.blamed():
        file.epochs.learn(proofs)
        keys, statement = change.applied_to(file.roster).roster, change.statement(file.roster)
    for node, share in shares.items():
        number = int(node) if node.isascii() and node.isdigit() and len(node) < 9 else -1
        if not keys.verify(number, statement, share):
            raise approvals.error(node, "is false: the file was altered after that node signed")
        file.shares[number] = share
    return file
