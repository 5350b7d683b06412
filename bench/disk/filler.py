"""The application of the snapshot benchmark. The nodes import it, so it imports little."""

from typing import Final

from wrbft.core import Application, State

FILL_KEYS: Final = 2000


class Filler(Application):
    """A transaction of four bytes writes a run of keys. Any other writes one key, anywhere."""

    name = "filler"

    def apply(self, transaction: bytes, state: State) -> None:
        if len(transaction) == 4:
            for number in range(FILL_KEYS):
                state.put(transaction + number.to_bytes(4), transaction * 4)
        else:
            state.put(transaction[:8], transaction[8:24])
