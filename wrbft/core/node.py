"""One node's protocol, with no socket, clock, thread or disk: its parts, joined."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from random import Random

from wrbft.core import limits
from wrbft.core.application import Application
from wrbft.core.base.clock import Allowance, Clock
from wrbft.core.base.settings import Settings
from wrbft.core.base.signing import Signer, Verifier
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.head import Head
from wrbft.core.chain.validity import Invalid
from wrbft.core.courier.courier import Courier
from wrbft.core.courier.messages import CourierMessage
from wrbft.core.courier.survey import Links
from wrbft.core.epochs.change import Handover
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.group.messages import GroupMessage
from wrbft.core.member.duties import Duties
from wrbft.core.member.output import Output, Status
from wrbft.core.member.pool import Pool, PoolFull
from wrbft.core.member.tenure import Tenure
from wrbft.core.messages import WIRE, Message
from wrbft.core.snapshots.service import Snapshots
from wrbft.core.storage import Storage, Writes
from wrbft.core.sync.catchup import CatchUp
from wrbft.core.sync.messages import SnapshotMessage, SyncMessage
from wrbft.core.sync.outsiders import Outsiders
from wrbft.errors import InputError

_OBSERVER = "this node is not in the roster"
_BEHIND = "the chain's window has passed this node, which is fetching a snapshot"


class Core:
    """Feed it with `receive` and `submit`, then call `poll` and do what the `Output` says:

        output = core.poll(now_ms)
        storage.save(output.writes)
        for node, message in output.messages:
            send(node, encode(message))

    Save each output's writes before anything is sent, and before the core is called again.
    Times are milliseconds on any clock that never jumps. `seed` must be fresh at each start.
    `genesis` and `signer` are always those of the first epoch: it crosses into later ones itself.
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
        if application.name != genesis.application or (
            application.version < genesis.application_version
        ):
            raise InputError(
                f"the genesis names application {genesis.application!r} version "
                f"{genesis.application_version}, not {application.name!r} version "
                f"{application.version}"
            )
        settings, saved = settings or Settings(), storage.load()
        self._clock = clock = Clock(now_ms)
        self._outbox: list[tuple[int, Message]] = []
        self._courier = courier = Courier(WIRE, clock, Random(~seed))
        self._reach: float = len(genesis.members)
        self._forgeries: dict[int, Allowance] = {}
        head = saved.head or Head.of(genesis)
        self._chain = chain = Chain(genesis, verifier or genesis.roster, application, storage, head)
        self._stop_if_outdated()
        self._passed_on = 0
        self._pool = pool = Pool(chain, settings, clock)
        self._catch_up = catch_up = CatchUp(chain, settings, clock, self._send)
        self._outsiders = Outsiders(chain, catch_up, settings, clock, self._send)
        self._snapshots = Snapshots(chain, storage, catch_up, settings, clock, seed, self._send)
        begin = partial(
            Duties,
            chain,
            pool=pool,
            catch_up=catch_up,
            settings=settings,
            clock=clock,
            random=Random(seed),
            send=self._send,
            publish=courier.spread,
            trace=trace,
        )
        self._tenure = Tenure(chain, signer, saved, begin)
        courier.set_groups(self._tenure.signer.index, chain.genesis.groups)

    @property
    def roster(self) -> Genesis:
        """The roster in force: the genesis, or an `Epoch`."""
        return self._chain.genesis

    @property
    def index(self) -> int | None:
        """This node's number, which it keeps when it leaves. None until a roster names it."""
        return self._tenure.signer.index if self._tenure.signer.index >= 0 else None

    def submit(self, transactions: Sequence[bytes]) -> list[bytes]:
        """Take all of the transactions or none, and return their ids.

        Each id comes back in an `Output.settled`, at once if it is already on the chain, or else
        in `Output.abandoned`. Raises `InvalidTransaction`, `PoolFull`, or with a stopwatch `Busy`.
        """
        if not self._duties or self._chain.is_frozen:
            raise PoolFull(_BEHIND if self._duties else _OBSERVER)
        self._chain.runner.rest()
        try:
            return self._pool.submit(transactions)
        finally:
            self._chain.runner.rest()

    def submit_change(self, handover: Handover) -> None:
        """Press the seats for a change of roster until the epoch ends. Raises `InputError`."""
        if not self._duties:
            raise InputError(_OBSERVER)
        try:
            self._duties.errands.submit_change(handover)
        except Invalid as error:
            raise InputError(str(error)) from None

    def receive(self, sender: int, message: Message, now_ms: float) -> None:
        """Take a message. The host vouches for who sent it, and for nothing else."""
        self._clock.move_to(now_ms)
        is_known = 0 <= sender < self._reach or sender in self._outsiders.sources
        if not is_known or sender == self.index:
            raise ValueError(f"{sender} is not the index of another node")
        for whole in self._courier.receive(sender, message) if sender >= 0 else [(sender, message)]:
            self._handle(*whole)

    def poll(self, now_ms: float) -> Output:
        """Run the timers, take every step that has become possible, and hand over the result."""
        chain, clock, pool, runner = self._chain, self._clock, self._pool, self._chain.runner
        clock.move_to(now_ms)
        clock.wake_ms = math.inf
        if not chain.unsaved:
            self._stop_if_outdated()
        for whole in self._courier.tick():
            self._handle(*whole)
        if chain.backlog:
            chain.work_off_backlog()
            self._follow_chain()
        if self._duties:
            self._duties.advance(self._pass_on_blocks)
            self._follow_chain()
        self._catch_up.tick()
        self._snapshots.tick(self.index if self._duties else None)
        self._follow_chain()
        if chain.is_frozen:
            pool.abandon_all(_BEHIND)
        self._outsiders.tick(is_member=bool(self._duties))
        if self._duties:
            self._duties.beacon.tick()
        if runner.is_busy:
            clock.after(0)
        runner.rest()
        writes, self._passed_on = self._tenure.take_writes(chain.take_commits()), 0
        writes = self._snapshots.add_to(writes)
        messages = self._take_messages(writes)
        notices, runner.notices = runner.notices, []
        settled, steps = pool.take_settled(), self._tenure.take_steps()
        return Output(
            writes, messages, settled, steps, clock.wake_ms, pool.take_abandoned(), notices
        )

    def link_down(self, node: int, now_ms: float) -> None:
        """Report that the link to a node was closed. This is optional: it spares a timeout."""
        self._clock.move_to(now_ms)
        self._courier.link_down(node)
        if self._duties:
            self._duties.link_down(node)

    def set_weight(self, weight: float) -> None:
        """Change this node's weight until it stops. It bears on timing only."""
        if not 0 <= weight <= 1:
            raise InputError(f"a weight is from 0 to 1, not {weight!r}")
        self._tenure.weight = float(weight)
        if self._duties:
            self._duties.raft.member.weight = float(weight)

    def set_time(self, unix_ms: float) -> None:
        """Give the wall clock, before each step. Only blocks' times come from it.

        Without it, this node proposes its parent's time and trusts the others'.
        """
        self._clock.unix_ms = min(max(0, int(unix_ms)), limits.INTEGER - 1)

    def use_stopwatch(self, read_ms: Callable[[], float]) -> None:
        """Have the application run in short slices, timed by this, and over several polls."""
        self._chain.runner.stopwatch = read_ms

    def address_newcomers(self) -> None:
        """Declare that the host can carry messages for numbers that the genesis does not have."""
        self._reach = math.inf

    def follow(self, source: int) -> None:
        """Ask for blocks at a place outside the roster, which the host knows by a negative number.

        It takes what is addressed there to some node's `answer`, and brings back the reply.
        """
        if source >= 0:
            raise ValueError("a source has a negative number")
        self._outsiders.sources.append(source)

    def answer(self, message: Message) -> Message | None:
        """Reply to what another node addressed to a source. It saves nothing."""
        if isinstance(message, SnapshotMessage):
            return self._snapshots.answer(message)
        return self._outsiders.answer(message) if isinstance(message, SyncMessage) else None

    def status(self) -> Status:
        chain, head, ballot = self._chain, self._chain.head, self._tenure.ballot
        status = Status(
            role="observer",
            term=0,
            recovering=ballot.recovering,
            height=head.height,
            head=head.hash,
            transactions=head.transactions,
            pending=len(self._pool.pending),
            view=0,
            primary=None,
            leaders=[None] * len(chain.genesis.groups),
            epoch=chain.genesis.epoch,
            oldest_height=chain.oldest_height,
            trouble=self._snapshots.trouble or chain.trouble,
        )
        return self._duties.status(status) if self._duties else status

    def links(self) -> Links:
        """What this node has measured of its uplink and its peers."""
        return self._courier.links()

    @property
    def _duties(self) -> Duties | None:
        return self._tenure.duties

    def _handle(self, sender: int, message: Message) -> None:
        chain, forgeries = self._chain, self._chain.forgeries
        allowance = self._forgeries.get(sender)
        if isinstance(message, CourierMessage) or (
            allowance and allowance.left() < 1 and not isinstance(message, GroupMessage)
        ):
            return
        if isinstance(message, SnapshotMessage):
            self._snapshots.receive(sender, message)
        elif self._duties and chain.genesis.group_of(sender) is not None:
            self._duties.inbox.receive(sender, message)
        elif isinstance(message, SyncMessage):
            self._outsiders.receive(sender, message)
        if chain.forgeries > forgeries:
            rate = limits.FORGERIES_PER_S
            self._forgeries.setdefault(sender, Allowance(self._clock, rate, rate / 1000)).spend(1)
        self._follow_chain()

    def _follow_chain(self) -> None:
        self._pass_on_blocks()
        if self._tenure.roster is not self._chain.genesis:
            # The log that these speak of will not be stored.
            self._outbox = [each for each in self._outbox if not isinstance(each[1], GroupMessage)]
            self._tenure.cross()
            self._courier.set_groups(self._tenure.signer.index, self._chain.genesis.groups)
            self._clock.after(0)
            if not self._duties:
                self._pool.abandon_all("this node has left the roster")
            if len(self._chain.genesis.members) > self._reach:
                text = "the roster has newcomers, whom this node's transport cannot reach"
                self._chain.runner.note("roster", text)

    def _pass_on_blocks(self) -> None:
        """Tell the pool, the trace and the group's members of the blocks that became final."""
        if commits := self._chain.unsaved[self._passed_on :]:
            self._passed_on += len(commits)
            for commit in commits:
                self._pool.settle(commit, self._chain.roster_at(commit.head.height))
                self._courier.retire(s.batch.payload for s in commit.final.block.body.batches)
            if self._duties:
                self._duties.note_final(commits)

    def _stop_if_outdated(self) -> None:
        roster, application = self._chain.genesis, self._chain.runner.application
        if self._chain.is_outdated:
            raise InputError(
                f"from height {self._chain.head.height + 1}, epoch {roster.epoch} runs version "
                f"{roster.application_version} of the {application.name} application, and this "
                f"node has version {application.version}: upgrade it and start it again"
            )

    def _send(self, node: int, message: Message) -> None:
        if node < self._reach:
            self._outbox.append((node, message))

    def _take_messages(self, writes: Writes) -> list[tuple[int, Message]]:
        """A source is reached over no link, so the courier has no part in it."""
        outbox, self._outbox = self._outbox, []
        carried = self._courier.dispatch(
            [each for each in outbox if each[0] >= 0], is_held_up=bool(writes)
        )
        return [e for e in carried if e[0] < self._reach] + [e for e in outbox if e[0] < 0]
