"""Bare cores with real keys, hosted through the public contract alone, for tests across epochs."""

import heapq
import itertools
from dataclasses import replace
from random import Random

from wrbft.core import (
    Busy,
    Change,
    Core,
    Genesis,
    Handover,
    Ledger,
    Member,
    Settings,
    Writes,
    decode,
    encode,
)
from wrbft.crypto import SecretKey, Signer
from wrbft.sim.claims import Claims
from wrbft.storage import MemoryStorage

EPOCH_MS = 1_800_000_000_000
SOURCE = -1


class Unit:
    def __init__(self, world, name, application):
        self.world, self.name, self.application = world, name, application
        self.secret = SecretKey.from_bytes(b"\x01" + world.random.randbytes(31))
        self.key = bytes(self.secret.public_key)
        self.storage, self.core, self.source = MemoryStorage(archive=True), None, None
        self.skew_ms, self.spent_ms, self.wake_ms = 0, 0.0, None
        self.settled, self.abandoned, self.notices, self.outputs = {}, [], [], []

    def member(self, group):
        return Member(id=self.name, group=group, public_key=self.key)

    def start(self, source=None):
        genesis = self.world.genesis
        self.core = Core(
            genesis,
            Signer.unlisted(self.secret).under(genesis.roster),
            self.application(genesis),
            self.storage,
            now_ms=self.world.now_ms,
            seed=self.world.random.getrandbits(64),
            settings=Settings(hand_over_ms=10**9),
        )
        self.core.address_newcomers()
        self.core.use_stopwatch(lambda: self.world.work_ms)
        if source:
            self.source = source
            self.core.follow(SOURCE)
        self.step()
        return self

    def crash(self):
        self.core = None

    def wipe(self):
        self.crash()
        self.storage = MemoryStorage()
        self.storage.save(Writes(replace(self.storage.load().ballot, recovering=True)))

    @property
    def status(self):
        return self.core.status()

    @property
    def ledger(self):
        return Ledger(self.world.genesis, self.storage)

    def submit(self, *transactions):
        while True:
            try:
                ids = self.core.submit(transactions)
            except Busy:
                self.step()
                self.world.wait(1)
            else:
                self.step()
                return ids

    def commit(self, transaction, within_ms=30_000):
        [id_] = self.submit(transaction)
        self.world.until(lambda: id_ in self.settled, within_ms)
        return self.settled.pop(id_)

    def deliver(self, sender, data):
        if self.core:
            self.core.receive(sender, decode(data), self.world.now_ms)
            self.step()

    def step(self, wake_ms=None):
        world = self.world
        if not self.core or wake_ms not in (None, self.wake_ms):
            return
        if self.skew_ms is not None:
            self.core.set_time(EPOCH_MS + world.now_ms + self.skew_ms)
        began_ms = world.work_ms
        output = self.core.poll(world.now_ms)
        took_ms = world.work_ms - began_ms
        self.spent_ms = max(self.spent_ms, took_ms)
        if world.cuts_power(self, output):
            return self.crash()
        self.storage.save(output.writes)
        self.settled |= {each.id: each for each in output.settled}
        self.abandoned += output.abandoned
        self.notices += output.notices
        for node, message in output.messages:
            world.carry(self, node, message)
        self.wake_ms = max(output.wake_ms, world.now_ms + took_ms) + 0.001
        world.after(self.wake_ms - world.now_ms, self.step, self.wake_ms)


class World:
    """`work_ms` is the stopwatch, which only an application moves on."""

    def __init__(self, sizes, application=Claims, *, seed=0, **genesis):
        self.random, self.application = Random(seed), application
        self.now_ms = self.work_ms = 0.0
        self.drops = self.cuts_power = lambda *_: False
        self.units, self.sent = [], []
        self._events, self._order = [], itertools.count()
        groups = [group for group, size in enumerate(sizes) for _ in range(size)]
        members = tuple(self.unit().member(group) for group in groups)
        genesis.setdefault("application_version", application.version)
        self.genesis = Genesis(members=members, application=application.name, **genesis)
        for unit in self.units:
            unit.start()
        self.until(lambda: len(self.leaders()) == len(sizes))
        self.wait(300)

    def unit(self):
        self.units.append(Unit(self, f"n{len(self.units)}", self.application))
        return self.units[-1]

    def running(self):
        return [unit for unit in self.units if unit.core]

    def leaders(self):
        return [unit for unit in self.running() if unit.status.role == "leader"]

    @property
    def roster(self):
        return max((unit.core.roster for unit in self.running()), key=lambda each: each.epoch)

    def approve(self, change, units=None):
        roster = self.roster
        keys, statement = change.applied_to(roster).roster, change.statement(roster)
        signers = [Signer.unlisted(unit.secret).under(keys) for unit in units or self.units]
        shares = {each.index: each.sign(statement) for each in signers if each.index >= 0}
        return Handover.of(roster, change, shares)

    def change(self, at, **what):
        handover = self.approve(Change.of(self.roster, **what))
        at.core.submit_change(handover)
        at.step()
        self.until(lambda: at.status.epoch > handover.change.epoch)
        return handover

    def carry(self, sender, node, message):
        if node == SOURCE:
            source = sender.source
            if source.core and (reply := source.core.answer(decode(encode(message)))):
                self.after(4, sender.deliver, SOURCE, encode(reply))
            return
        # Tests admit newcomers in the order in which they are made.
        number, receiver = self.units.index(sender), self.units[node]
        self.sent.append((sender, receiver, message))
        if not self.drops(sender, receiver, message):
            self.after(2, receiver.deliver, number, encode(message))

    def after(self, delay_ms, callback, *arguments):
        heapq.heappush(
            self._events, (self.now_ms + delay_ms, next(self._order), callback, arguments)
        )

    def wait(self, duration_ms, condition=lambda: False):
        end_ms = self.now_ms + duration_ms
        while not condition() and self._events and self._events[0][0] <= end_ms:
            self.now_ms, _, callback, arguments = heapq.heappop(self._events)
            callback(*arguments)
        if not condition():
            self.now_ms = end_ms

    def until(self, condition, within_ms=30_000):
        self.wait(within_ms, condition)
        assert condition(), [(unit.name, unit.status) for unit in self.running()]

    def converge(self, units=None):
        units = units or self.running()
        self.until(lambda: len({unit.status.head for unit in units}) == 1)
