"""Every bound on what the core accepts or holds.

The first group decides whether a block is valid, so it is part of the wire format.
"""

from typing import Final

_KIB: Final = 1024
_MIB: Final = 1024 * _KIB

TRANSACTION_BYTES: Final = 64 * _KIB
BATCH_BYTES: Final = 256 * _KIB
BLOCK_BYTES: Final = 1 * _MIB
"""The sum of a block's batch payloads."""
BLOCK_BATCHES: Final = 1024
REASON_BYTES: Final = 120
"""Why a transaction was rejected, in UTF-8. Longer reasons are cut."""
CHANGE_BYTES: Final = 256 * _KIB
"""One change of roster: about 350 newcomers."""
PROOFS_BYTES: Final = 4 * _MIB
"""The proofs of all epochs together."""
ENTRY_BYTES: Final = 2_000_000
"""One entry of a group's log. The largest holds a block with all that a block may hold."""
EPOCH_SPAN: Final = 2**40
"""The terms, and the indices, that one epoch's logs may use."""

MESSAGE_BYTES: Final = 8 * _MIB
"""One encoded message or stored value. The largest is a snapshot: two blocks and the batches."""
ARRAY_ITEMS: Final = 4096
"""Any array in an encoded value, and so the transactions of a block and the nodes of a chain."""
MESSAGE_ITEMS: Final = 2**19
"""All the arrays of one encoded value together."""
INTEGER: Final = 2**62

POOL_TRANSACTIONS: Final = 10_000
POOL_BYTES: Final = 8 * _MIB
"""What one node holds for its own clients."""
QUEUE_TRANSACTIONS: Final = 3 * POOL_TRANSACTIONS
"""What a leader queues for its group, within `POOL_BYTES`."""

UNORDERED_BATCHES: Final = 16
"""A group's batches that wait for a block."""
LOGGED_BATCHES: Final = 24
"""Those, and the ordered ones that the group's log has not yet forgotten."""

UNCOMMITTED_BYTES: Final = 8 * _MIB
UNCOMMITTED_ENTRIES: Final = 1024
"""A leader logs nothing more for its seat while this much waits for a majority."""
TERM_STEP: Final = 4096
TERMS_PER_MS: Final = 1
"""How far at once, and how fast, a term rises on another's word. An epoch's last 34 years."""

APPEND_BYTES: Final = 1 * _MIB
APPEND_ENTRIES: Final = 256
"""One Raft append, unless its only entry is larger."""
IN_FLIGHT_BYTES: Final = 4 * _MIB
IN_FLIGHT_APPENDS: Final = 32
"""What a leader sends one follower ahead of its replies."""

FETCH_BLOCKS: Final = 128
FETCH_BYTES: Final = 1 * _MIB
"""One catch-up reply ends with the block that takes it past either."""
FETCH_BYTES_PER_MS: Final = 32 * _KIB
"""What one peer is sent in such replies."""
FORGERIES_PER_S: Final = 8
"""False signatures checked for one peer. Past that, only its Raft messages are read."""
SLICE_MS: Final = 30
"""How long the application runs before the host gets to send and receive."""
SLOW_CALL_MS: Final = 60
"""A call into the application that takes longer gets a warning."""

INLINE_BYTES: Final = 1 * _KIB
"""A payload or a message up to this size always travels whole."""
PIECE_BYTES: Final = 256 * _KIB
LABEL_CUTS: Final = 1024
"""The parcels that one label or one pull names."""
PEER_PARCEL_BYTES: Final = 12 * _MIB
PARCEL_BYTES: Final = 24 * _MIB
"""Parcels, whole or in part, that are in no final block: from one peer, and from all."""
SPENT_BYTES: Final = 2 * _MIB
"""Parcels that are kept a little after their use."""
PEER_HELD_BYTES: Final = 12 * _MIB
PEER_HELD_MESSAGES: Final = 256
"""One peer's messages that wait for parcels, each counted at its whole size."""
PEER_QUEUE_BYTES: Final = 12 * _MIB
"""What waits for the uplink at one peer's wish."""
