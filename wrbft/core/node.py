"""One node's protocol, with no socket, clock, thread or disk: the two layers, joined."""

import math
from collections.abc import Sequence
from random import Random

from wrbft.core.application import Application
from wrbft.core.base.clock import Clock
from wrbft.core.base.settings import Settings
from wrbft.core.base.signing import Signer, Verifier
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.head import Head
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.group.raft import Role
from wrbft.core.member.duties import Duties
from wrbft.core.member.output import Output, Status
from wrbft.core.member.pool import Pool
from wrbft.core.messages import Message
from wrbft.core.storage import Storage
from wrbft.core.sync.catchup import CatchUp
from wrbft.errors import InputError


class Core:
    """Feed it with `receive` and `submit`, then call `poll` and do what the `Output` says:

        output = core.poll(now_ms)
        storage.save(output.writes)
        for node, message in output.messages:
            send(node, encode(message))

    Save each output's writes before anything is sent, and before the core is called again.
    Times are milliseconds on any clock that never jumps. `seed` must be fresh at each start.
    """

    def __init__(
        self,
        genesis: Genesis,
        signer: Signer,
        application: Application,
        storage: Storage,
        *,
        now_ms: float,
        seed: int,
        settings: Settings | None = None,
        verifier: Verifier | None = None,
        trace: bool = False,
    ) -> None:
        named = genesis.application, genesis.application_version
        if (application.name, application.version) != named:
            raise InputError(
                f"the genesis names application {named[0]!r} version {named[1]}, "
                f"not {application.name!r} version {application.version}"
            )
        settings, random, saved = settings or Settings(), Random(seed), storage.load()
        self._genesis, self._me = genesis, signer.index
        self._clock = clock = Clock(now_ms)
        self._outbox: list[tuple[int, Message]] = []
        head = saved.head or Head.of(genesis)
        self._chain = chain = Chain(genesis, verifier or genesis.roster, application, storage, head)
        self._passed_on = 0
        self._pool = Pool(chain, settings, clock)
        self._catch_up = CatchUp(chain, settings, clock, self._send)
        self._duties = Duties(
            chain,
            signer,
            saved,
            self._pool,
            self._catch_up,
            settings=settings,
            clock=clock,
            random=random,
            send=self._send,
            trace=trace,
        )

    def submit(self, transactions: Sequence[bytes]) -> list[bytes]:
        """Take all of the transactions or none, and return their ids.

        Each id comes back in an `Output.settled`, at once if it is already on the chain.
        Raises `InvalidTransaction` or `PoolFull`.
        """
        self._pass_on_blocks()
        return self._pool.submit(transactions)

    def receive(self, sender: int, message: Message, now_ms: float) -> None:
        """Take a message. The host vouches for who sent it, and for nothing else."""
        self._clock.move_to(now_ms)
        if self._genesis.group_of(sender) is None or sender == self._me:
            raise ValueError(f"{sender} is not the index of another node")
        self._duties.inbox.receive(sender, message)

    def poll(self, now_ms: float) -> Output:
        """Run the timers, take every step that has become possible, and hand over the result."""
        duties, clock = self._duties, self._clock
        clock.move_to(now_ms)
        clock.wake_ms = math.inf
        duties.advance(self._pass_on_blocks)
        self._catch_up.tick()
        duties.beacon.tick()
        writes, self._passed_on = duties.take_writes(self._chain.take_commits()), 0
        messages, self._outbox = self._outbox, []
        steps = duties.recorder.take() if duties.recorder else ()
        return Output(writes, messages, self._pool.take_settled(), steps, clock.wake_ms)

    def link_down(self, node: int, now_ms: float) -> None:
        """Report that the link to a node was closed. This is optional: it spares a timeout."""
        self._clock.move_to(now_ms)
        self._duties.link_down(node)

    def set_weight(self, weight: float) -> None:
        """Change this node's weight until it stops. It bears on timing only."""
        if not 0 <= weight <= 1:
            raise InputError(f"a weight is from 0 to 1, not {weight!r}")
        self._duties.raft.member.weight = float(weight)

    def status(self) -> Status:
        duties, head = self._duties, self._chain.head
        raft, state, voice = duties.raft, duties.seat.journal.committed, duties.office.voice
        view = state.view if state.height == head.height + 1 else 0
        return Status(
            role=(Role.CANDIDATE if raft.role is Role.PRE_CANDIDATE else raft.role).value,
            term=raft.term,
            recovering=raft.member.ballot.recovering,
            height=head.height,
            head=head.hash,
            transactions=head.transactions,
            pending=len(self._pool.pending),
            view=view,
            primary=voice.round.primary(view) if voice else None,
            leaders=[
                raft.leader_id
                if group == duties.seat.group
                else duties.directory.known_leader(group)
                for group in range(len(self._genesis.groups))
            ],
        )

    def _pass_on_blocks(self) -> None:
        """Tell the pool, the trace and the group's members of the blocks that became final."""
        if commits := self._chain.unsaved[self._passed_on :]:
            self._passed_on += len(commits)
            for commit in commits:
                self._pool.settle(commit)
            self._duties.note_final(commits)

    def _send(self, node: int, message: Message) -> None:
        self._outbox.append((node, message))
