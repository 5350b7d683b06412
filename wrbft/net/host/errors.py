"""Why a running node could not do what it was asked."""

from wrbft.errors import WrbftError


class NodeStopped(WrbftError):
    """The node is not running. What was submitted may still become final, and is safe to retry."""


class OutOfTouch(NodeStopped):
    """The node runs outside the roster, and has no way to the chain just now. Ask another."""


class OutcomeUnknown(WrbftError):
    """The node has lost sight of what was submitted, which may yet take effect."""


class Superseded(WrbftError):
    """Another change of roster ended the epoch that this one was to end."""


class Pruned(WrbftError):
    """The block is final, but this node holds none below `oldest_height`."""

    def __init__(self, height: int, oldest_height: int) -> None:
        super().__init__(
            f"block {height} has been pruned: the oldest here is at height {oldest_height}"
        )
        self.oldest_height = oldest_height
