"""Bringing a store of version 1 up to date, in place.

Its blocks, log and state are already rows of version 2. Only the index differs. One small
transaction drops it and changes the version. The new one is then built from the blocks, in the
pages that the old one left, a step to a transaction: after a kill it goes on from the last.
"""

import logging
from typing import Final

from wrbft.core.chain.head import Head
from wrbft.storage.parts.contents import Contents
from wrbft.storage.parts.summary import Summary, write_head, write_summary
from wrbft.storage.schema import INDEX_OF_VERSION_1
from wrbft.storage.writer import Writer

_log = logging.getLogger(__name__)

_STEP_BYTES: Final = 8 * 1024 * 1024
_STEPS_A_LINE: Final = 64


def change_version(database: Writer, summary: Summary, head: Head | None) -> None:
    with database.transaction():
        for table in INDEX_OF_VERSION_1:
            database.run(f"DROP TABLE {table}")
        database.create_tables(1)
        if head:
            write_head(database, head, 0)
        write_summary(database, summary)


def finish_index(database: Writer, contents: Contents) -> None:
    index, height, steps = contents.shelf.index, contents.summary.height, 0
    while index.height < height:
        with database.transaction():
            is_done = contents.index_blocks(_STEP_BYTES)
        if not is_done and steps % _STEPS_A_LINE == 0:
            _log.info("%s: upgraded up to height %d of %d", database.path, index.height, height)
        steps += 1
