"""A long ledger, signed with the cluster's own keys without running the cluster.

Ten thousand rounds of consensus would take minutes. The blocks are valid all the same: the node
that catches up checks every certificate, and `wrbft verify` accepts them.
"""

from collections.abc import Sequence
from contextlib import ExitStack

from bench.cluster.load import random_transactions
from wrbft.core import FinalBlock, Head, Log, Writes, codec
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import (
    COMMIT,
    Batch,
    QuorumCertificate,
    SignedBatch,
    Subject,
)
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.draft import Draft
from wrbft.crypto import Signer
from wrbft.home import Home

_BLOCKS_A_SAVE = 100


def write_backlog(homes: Sequence[Home], blocks: int, transactions: int) -> None:
    """Give each of these new homes the same blocks. Every group must have a home among them."""
    genesis = homes[0].genesis
    by_group = {home.member.group: genesis.roster.signer(home.keys.bls) for home in homes}
    voices = [by_group[group] for group in range(len(genesis.groups))]
    with ExitStack() as stack:
        stores = [stack.enter_context(home.open_store()) for home in homes]
        chain = Chain(genesis, genesis.roster, Log(genesis), stores[0], Head.of(genesis))
        for height in range(1, blocks + 1):
            final = _next_block(chain, voices, random_transactions(transactions))
            chain.extend([final], assembled=True)
            if height % _BLOCKS_A_SAVE == 0 or height == blocks:
                writes = Writes(commits=chain.take_commits())
                for store in stores:
                    store.save(writes)


def _next_block(chain: Chain, voices: Sequence[Signer], transactions: list[bytes]) -> FinalBlock:
    genesis, head = chain.genesis, chain.head
    group = head.height % len(voices)
    author, tip = voices[group], head.tips[group]
    batch = Batch(group, tip.seq + 1, tip.digest, codec.pack(transactions))
    signed = SignedBatch(batch, author.index, author.sign(statements.for_batch(genesis, batch)))
    block = Draft(chain, [signed]).seal(author, author.prove(statements.ticket_seed(genesis, head)))
    subject = Subject(COMMIT, head.height + 1, 0, block.hash)
    vote = statements.for_vote(genesis, subject)
    voters = [voices[(group + turn) % len(voices)] for turn in range(genesis.quorum)]
    votes = genesis.roster.certify(vote, {voter.index: voter.sign(vote) for voter in voters})
    assert votes is not None
    return FinalBlock(block, QuorumCertificate(subject, votes))
