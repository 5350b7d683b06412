"""What a chain runs."""

from typing import ClassVar

from wrbft.core.chain.ledger import Ledger
from wrbft.core.chain.state import State, StateView
from wrbft.core.epochs.genesis import Genesis
from wrbft.errors import WrbftError


class Rejected(WrbftError):
    """The application refuses a transaction or a query. The message is the reason."""


class Application:
    """Validates and applies transactions. Subclass it and override what you need.

    An application keeps nothing in itself: all it remembers goes through `State`, because a
    block is evaluated before it is known to be final, and perhaps never becomes so.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    """The latest that this code knows. It must also run every earlier one that its chain has
    had: `state.version` says which is in force. A node whose roster asks for more stops."""

    def __init__(self, genesis: Genesis, box_secret: bytes | None = None) -> None:
        self.genesis = genesis
        self.box_secret = box_secret
        """This node's X25519 key, for `admit` and `query` alone: other nodes do not have it."""

    def check(self, transaction: bytes) -> None:
        """Raise `Rejected` for what is wrong with the bytes themselves: form, signatures.

        It may depend on nothing but the genesis. Every seat runs it, and a block skips what
        the seats refuse, so it can be made stricter one node at a time.
        """

    def admit(self, transaction: bytes, state: StateView) -> None:
        """Raise `Rejected` to turn a checked transaction away at the node that is offered it.

        It spares the chain what is bound to fail. It is no guard: other nodes do not repeat it.
        """

    def apply(self, transaction: bytes, state: State) -> None:
        """Change the state, or raise `Rejected`, which undoes this transaction's changes.

        It must be deterministic: take the time from `state.time_ms`. Any other exception is a
        rejection too, and is logged, unless it is a failure of the machine, which stops the node.
        A transaction takes effect once, or once in each window of a chain with `keep_blocks`.
        """

    def query(self, name: str, request: bytes, ledger: Ledger) -> bytes:
        """Answer a client from this node's final state."""
        raise Rejected(f"the {self.name} application has no query {name!r}")


class Log(Application):
    """Orders opaque bytes, each identified by its SHA-256."""

    name = "log"
