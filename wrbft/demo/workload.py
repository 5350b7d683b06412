"""What the demo sends, and how: the part that differs between applications."""

import json
from collections.abc import Callable, Sequence
from typing import Protocol

from wrbft.core import Genesis, Member, limits
from wrbft.errors import InputError
from wrbft.files import Record
from wrbft.net import Client
from wrbft.sharing.client.outbox import Outgoing, locator_of, nearest_ids
from wrbft.sharing.client.rsus import Rsus

Say = Callable[[str], None]

TIMEOUT_S = 120
"""For any one step. It only matters on a machine that is badly overloaded."""


class Workload(Protocol):
    outgoing: Sequence[Outgoing]
    """A transaction for each record, in the file's order. No two are equal."""

    async def before(self) -> None: ...

    async def send(self, transactions: Sequence[bytes], nearest: Sequence[str]) -> Sequence[str]:
        """Return once they are final, with the RSU that took each."""

    async def after(self) -> dict[str, object]:
        """Whatever follows the records, and the facts that it established."""

    async def aclose(self) -> None: ...


class LogWorkload:
    """Each record as plain JSON, with its number: the log takes equal bytes only once."""

    def __init__(self, genesis: Genesis, records: Sequence[Record]) -> None:
        locator = locator_of(genesis, records)
        self.outgoing: Sequence[Outgoing] = [
            Outgoing(json.dumps([number, record.to_json()]).encode(), nearest_ids(locator, record))
            for number, record in enumerate(records, 1)
        ]
        for number, each in enumerate(self.outgoing, 1):
            if len(each.transaction) > limits.TRANSACTION_BYTES:
                raise InputError(f"record {number}: over {limits.TRANSACTION_BYTES:,} bytes")
        self._rsus = Rsus(genesis, timeout_s=TIMEOUT_S)

    async def before(self) -> None:
        """The log needs no preparation."""

    async def send(self, transactions: Sequence[bytes], nearest: Sequence[str]) -> Sequence[str]:
        async def submit(member: Member, client: Client) -> list[str]:
            return [member.id for _ in await client.bulk(transactions)]

        return await self._rsus.send(submit, nearest)

    async def after(self) -> dict[str, object]:
        return {}

    async def aclose(self) -> None:
        await self._rsus.close()
