"""Every bound on what a node takes from the network. The core has its own, on what it holds."""

from typing import Final

from wrbft.core import limits as core

_MIB: Final = 1024 * 1024

FRAME_BYTES: Final = core.MESSAGE_BYTES
"""A link that announces a longer frame is closed."""
SEND_QUEUE_BYTES: Final = core.IN_FLIGHT_BYTES
"""While this much waits for one peer, further messages to it are dropped. The core resends."""
SIGNAL_BYTES: Final = 1024
"""A frame that holds no message."""
DIALLING_QUEUE_BYTES: Final = _MIB // 4
"""While this much waits for a link to open, further messages to that peer are dropped."""
KEPT_PEERS: Final = 16
"""With no more peers than this, keeping every link costs less than dialling when one is needed."""
IDLE_LINK_S: Final = 30.0
"""With more, a link to another group is closed when it has carried no message for this long."""
HANDSHAKES: Final = 32
"""Connections that have yet to prove who they are. One more closes the oldest."""
HANDSHAKE_S: Final = 5.0
SILENCE_S: Final = 8.0
"""A link that has been silent for this long is closed. An idle one is kept up with pulses."""

INBOX_MESSAGES: Final = 2048
INBOX_BYTES: Final = 4 * _MIB
"""While either waits to be read from one peer, its further messages are dropped."""
INBOXES_BYTES: Final = 16 * _MIB
SMALL_INBOX_BYTES: Final = 64 * 1024
"""While the first waits from all peers together, each has room for the second only."""

HTTP_CONNECTIONS: Final = 2048
"""Or half of the process's limit on open files, if that is less. One more is answered 503."""
HTTP_IDLE_S: Final = 60.0
"""A connection with no request under way is closed after this long."""
BULK_TRANSACTIONS: Final = 2000
BACKLOG_TRANSACTIONS: Final = 3 * BULK_TRANSACTIONS
"""Bulk requests may always fill the pool this far, and further while it drains fast."""
BULK_BYTES: Final = core.POOL_BYTES
CHANGE_BYTES: Final = core.CHANGE_BYTES + 4096
QUERY_BYTES: Final = 2 * _MIB
BODIES_BYTES: Final = 16 * _MIB
"""The bodies of all the requests under way. Past it, requests are answered 429."""
SMALL_BODY_BYTES: Final = 4096
"""Such a body is taken even then, or two stalled uploads would keep every client out."""
FOLLOWERS: Final = 64
"""Streams that follow the chain. One more is answered 429."""
SYNC_BYTES: Final = _MIB + 1024
"""A question from a node that follows this one. It may hold a key of the state."""
SYNC_WAIT_S: Final = 10.0
"""How long such a question is held while there is no new block."""
RELAYS: Final = 4
"""The observers that may pass one submission on."""
PROOFS_BYTES: Final = 4 * _MIB
"""An answer with epochs' proofs ends with the one that takes it past this."""
SMALL_ANSWER_BYTES: Final = 16 * 1024
ANSWERS_BYTES: Final = 8 * _MIB
"""The larger answers that clients have yet to read. Past it, another is answered 429."""
READ_WAIT_S: Final = 5.0
"""A read that has waited this long for its turn is answered 429."""
