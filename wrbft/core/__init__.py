"""The protocol, with no I/O of its own. Start at `Core`.

`node` joins the rooms, which import downwards: `member`, `courier`, `sync`, `seat`, `group`,
`chain`, `epochs`, `base`. Outside itself it may import `crypto`.
"""

from wrbft.core.application import Application, Log, Rejected
from wrbft.core.base.notice import Notice
from wrbft.core.base.settings import Settings
from wrbft.core.chain.blocks import Evidence, FinalBlock
from wrbft.core.chain.chain import Diverged
from wrbft.core.chain.head import Head
from wrbft.core.chain.ledger import Ledger
from wrbft.core.chain.proofs import Epochs
from wrbft.core.chain.receipt import Receipt
from wrbft.core.chain.runner import Busy
from wrbft.core.chain.state import State, StateView
from wrbft.core.codec import CodecError
from wrbft.core.courier.survey import Link, Links
from wrbft.core.epochs.change import Change, Handover
from wrbft.core.epochs.genesis import Epoch, Genesis, Member
from wrbft.core.group.records import Ballot, Entry, Snapshot
from wrbft.core.limits import MESSAGE_BYTES, TRANSACTION_BYTES
from wrbft.core.member.output import Output, Status
from wrbft.core.member.pool import (
    ApplicationFailed,
    InvalidTransaction,
    PoolFull,
    Settled,
    TransactionTooLarge,
)
from wrbft.core.member.skips import Abandoned
from wrbft.core.messages import Message, decode, encode
from wrbft.core.node import Core
from wrbft.core.storage import (
    Commit,
    Fetched,
    Hold,
    Location,
    PruningStorage,
    Saved,
    Storage,
    Transfer,
    Writes,
    decode_record,
    encode_record,
)
from wrbft.core.trace import header as trace_header
from wrbft.core.trace import lines as trace_lines

__all__ = [
    "MESSAGE_BYTES",
    "TRANSACTION_BYTES",
    "Abandoned",
    "Application",
    "ApplicationFailed",
    "Ballot",
    "Busy",
    "Change",
    "CodecError",
    "Commit",
    "Core",
    "Diverged",
    "Entry",
    "Epoch",
    "Epochs",
    "Evidence",
    "Fetched",
    "FinalBlock",
    "Genesis",
    "Handover",
    "Head",
    "Hold",
    "InvalidTransaction",
    "Ledger",
    "Link",
    "Links",
    "Location",
    "Log",
    "Member",
    "Message",
    "Notice",
    "Output",
    "PoolFull",
    "PruningStorage",
    "Receipt",
    "Rejected",
    "Saved",
    "Settings",
    "Settled",
    "Snapshot",
    "State",
    "StateView",
    "Status",
    "Storage",
    "TransactionTooLarge",
    "Transfer",
    "Writes",
    "decode",
    "decode_record",
    "encode",
    "encode_record",
    "trace_header",
    "trace_lines",
]
