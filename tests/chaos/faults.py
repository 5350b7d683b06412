"""What is done to a running cluster. Each fault says what must go on meanwhile, then mends it."""

import asyncio
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

from tests.chaos.run import DEADLINE_S, until
from tests.cli.operating.hosts import require_root, run, run_or_skip


async def pick(chaos, *, leader=None):
    """A node whose group can do without it: a leader, a follower, or by default either."""
    number = chaos.random.choice([n for n, group in enumerate(chaos.groups) if len(group) >= 3])
    leading = (await chaos.cluster.leaders())[number]
    group = chaos.groups[number]
    return chaos.random.choice([n for n in group if leader in (None, n == leading)])


async def command(*words):
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        "-m",
        "wrbft",
        *map(str, words),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    try:
        output, _ = await asyncio.wait_for(process.communicate(), DEADLINE_S)
    finally:
        if process.returncode is None:
            process.kill()
    return process.returncode, output.decode()


def store_files(home):
    return sorted(home.path.glob(f"{home.store_path.name}*"))


# Processes


async def kill_leader(chaos):
    victim = await pick(chaos, leader=True)
    chaos.note(f"kill -9 {victim}")
    await chaos.cluster.kill(victim)
    await chaos.progress(but=[victim])
    await chaos.cluster.start(victim)


async def kill_group(chaos):
    victims = chaos.random.choice(chaos.groups)
    chaos.note(f"kill -9 the group of {victims}")
    await chaos.cluster.kill(*victims)
    await chaos.progress(but=victims)
    await chaos.cluster.start(*victims)


async def kill_all(chaos):
    chaos.note("kill -9 every node")
    await chaos.cluster.kill()
    await chaos.cluster.start()


async def kill_at_random(chaos):
    """Nobody waits for the cluster to mend, and the dead may take the quorum with them."""
    cluster = chaos.cluster
    for _ in range(20):
        victims = chaos.random.sample(cluster.ids, chaos.random.randint(1, 4))
        chaos.note(f"kill -9 {victims}, and start the others")
        await cluster.kill(*victims)
        await cluster.start(*(node for node in cluster.ids if node not in victims))
        await asyncio.sleep(chaos.random.uniform(0, 1.5))
    await cluster.start()


async def freeze_leader(chaos):
    """It wakes up believing that it still leads, after a successor has spoken for the seat."""
    victim = await pick(chaos, leader=True)
    chaos.note(f"SIGSTOP {victim}")
    chaos.cluster.send_signal(victim, signal.SIGSTOP)
    try:
        await chaos.progress(but=[victim])
    finally:
        chaos.cluster.send_signal(victim, signal.SIGCONT)


# The network


async def isolate_leader(chaos):
    victim = await pick(chaos, leader=True)
    chaos.note(f"cut off {victim}")
    chaos.hosts.split([victim])
    await asyncio.gather(chaos.standstill([victim]), chaos.progress(but=[victim]))
    chaos.hosts.heal()


async def deafen_leader(chaos):
    victim = await pick(chaos, leader=True)
    chaos.note(f"drop what is sent to {victim}, but not what it sends")
    chaos.hosts.deafen([victim], chaos.cluster.ids)
    await chaos.progress(but=[victim])
    chaos.hosts.heal()


async def strand_leader(chaos):
    """Its group still follows it, but it cannot speak for them."""
    victim = await pick(chaos, leader=True)
    strangers = [node for group in chaos.groups if victim not in group for node in group]
    chaos.note(f"cut {victim} off from the other groups")
    chaos.hosts.split([victim], strangers)
    await chaos.progress()
    chaos.hosts.heal()


async def isolate_group(chaos):
    victims = chaos.random.choice(chaos.groups)
    chaos.note(f"cut off the group of {victims}")
    chaos.hosts.split(victims)
    await asyncio.gather(chaos.standstill(victims), chaos.progress(but=victims))
    chaos.hosts.heal()


async def split_in_half(chaos):
    groups = chaos.random.sample(chaos.groups, len(chaos.groups) // 2)
    side = [node for group in groups for node in group]
    chaos.note(f"split {side} from the rest")
    chaos.hosts.split(side)
    await chaos.standstill(chaos.cluster.ids)
    chaos.hosts.heal()


# Stores


async def _rejoin(chaos, victim):
    """Start a node that has forgotten, while its group's other members cannot answer it."""
    [peers] = [[n for n in group if n != victim] for group in chaos.groups if victim in group]
    for peer in peers:
        chaos.cluster.send_signal(peer, signal.SIGSTOP)
    try:
        await chaos.cluster.start(victim)
        status = await chaos.status(victim)
        assert status["recovering"] and status["role"] == "follower", status
    finally:
        for peer in peers:
            chaos.cluster.send_signal(peer, signal.SIGCONT)
    await chaos.status_until(victim, lambda status: not status["recovering"])


async def wipe_store(chaos):
    victim = await pick(chaos)
    chaos.note(f"wipe the store of {victim}")
    await chaos.cluster.kill(victim)
    for path in store_files(chaos.cluster.homes[victim]):
        path.unlink()
    await _rejoin(chaos, victim)


async def restore_backup(chaos):
    victim = await pick(chaos)
    home = chaos.cluster.homes[victim]
    chaos.note(f"back up {victim}, run on, and restore the backup")
    await chaos.cluster.stop(victim)
    backup = home.store_path.read_bytes()
    await chaos.cluster.start(victim)
    await chaos.progress()
    await chaos.cluster.kill(victim)
    for path in store_files(home):
        path.unlink()
    home.store_path.write_bytes(backup)
    status, output = await command("recover", home.path)
    assert status == 0, output
    await _rejoin(chaos, victim)


async def damage_store(chaos):
    victim = await pick(chaos)
    home = chaos.cluster.homes[victim]
    chaos.note(f"overwrite part of the store of {victim}")
    await chaos.cluster.stop(victim)
    size_bytes = home.store_path.stat().st_size
    with home.store_path.open("r+b") as file:
        file.seek(size_bytes // 8)
        file.write(chaos.random.randbytes(size_bytes // 2))
    for words in ("verify", home.path), ("node", home.path):
        status, output = await command(*words)
        assert status == 1 and "store.sqlite is damaged" in output, output
        assert "Traceback" not in output
    status, output = await command("recover", home.path, "--discard")
    assert status == 0, output
    await _rejoin(chaos, victim)


@contextmanager
def small_disk(home):
    """Move a home onto a tmpfs of its own."""
    require_root("mount", "umount")
    files = {path: (path.read_bytes(), path.stat().st_mode) for path in home.path.iterdir()}
    run_or_skip("mount", "-t", "tmpfs", "-o", "size=64m", f"wrbft-{os.getpid()}", str(home.path))
    try:
        for path, (data, mode) in files.items():
            path.write_bytes(data)
            path.chmod(mode)
        yield
    finally:
        run("umount", "--lazy", str(home.path))


async def fill_disk(chaos):
    """The node must stop and say why, and start again from its store once there is room."""
    [(victim, home)] = [(n, h) for n, h in chaos.cluster.homes.items() if h.path.is_mount()]
    chaos.note(f"fill the disk of {victim}")
    ballast = home.path / "ballast"
    # The log is on the same disk. Its last page is the room left for the last words.
    with (home.path / "node.log").open("ab") as log:
        log.write(b"\n" * (-log.tell() % os.sysconf("SC_PAGE_SIZE") + 1))
    with ballast.open("wb", buffering=0) as file:
        while shutil.disk_usage(home.path).free:
            file.write(bytes(min(shutil.disk_usage(home.path).free, 2**20)))
    await until(lambda: victim not in chaos.cluster.running(), f"{victim} to stop")
    last_words = chaos.cluster.log(victim).splitlines()[-1]
    assert chaos.cluster.exit_status(victim) == 1
    assert "store.sqlite" in last_words and "disk is full" in last_words, last_words
    await chaos.progress(but=[victim])
    ballast.unlink()
    await chaos.cluster.start(victim)


PROCESS = [kill_leader, freeze_leader, kill_group, kill_all]
NETWORK = [isolate_leader, deafen_leader, strand_leader, isolate_group, split_in_half]
STORE = [wipe_store, restore_backup, damage_store]
