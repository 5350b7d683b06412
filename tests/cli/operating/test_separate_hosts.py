"""The manual's way to a chain on separate hosts, its systemd unit and its settings."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import asdict, fields
from pathlib import Path

import pytest

from tests.cli.operating.hosts import separate_hosts
from wrbft.core import Settings
from wrbft.home import Config, read_genesis
from wrbft.net import Client, Unavailable

NAMES = ["elm", "oak", "ash", "fir"]
MANUAL = Path(__file__).parents[3] / "docs" / "operating.md"


def test_operators_start_a_chain_having_shared_only_public_files(tmp_path, wrbft):
    homes, desk = tmp_path / "homes", tmp_path / "desk"
    desk.mkdir()
    genesis = desk / "genesis.json"

    def command(name, *words):
        return [*hosts.on(name), sys.executable, "-m", "wrbft", *map(str, words), "--json"]

    def on(name, *words):
        done = subprocess.run(command(name, *words), capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    async def status_until(state):
        async with asyncio.timeout(60):
            while True:
                code, found, _ = await asyncio.to_thread(wrbft, "status", genesis, "--json")
                if found["health"]["state"] == state:
                    return code, found
                await asyncio.sleep(0.2)

    async def scenario():
        await status_until("healthy")
        async with Client(f"http://{hosts.addresses['elm']}:7780") as client:
            receipt = await client.receipt((await client.submit(b"across hosts")).id)
        assert receipt.verify(read_genesis(genesis))

        # A node serves only its own host unless it was told otherwise.
        async with Client(f"http://{hosts.addresses['oak']}:7780") as client:
            with pytest.raises(Unavailable):
                await client.status()
        assert on("oak", "status", homes / "oak")["node"] == "oak"

        hosts.split(["ash", "fir"])
        code, found = await status_until("stuck")
        assert (code, found["health"]["summary"]) == (1, "2 of 4 seats reachable, 3 needed")
        hosts.heal()
        await status_until("healthy")

    with separate_hosts(NAMES) as hosts, ExitStack() as nodes:
        for name in NAMES:
            address = hosts.addresses[name]
            serve = ["--http", f"{address}:7780"] if name == "elm" else []
            made = on(
                name, "keygen", homes / name, "--id", name, "--address", f"{address}:7700", *serve
            )
            shutil.copy(made["public"], desk / f"{name}.json")
        _, made, _ = wrbft("genesis", *desk.iterdir(), "--app", "log", "--out", genesis, "--json")
        for name in NAMES:
            shutil.copy(genesis, homes / name)
            assert wrbft("genesis", homes / name, "--json")[1]["chain_id"] == made["chain_id"]
            words = command(name, "node", homes / name, "--stop-with-stdin")
            nodes.enter_context(
                subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
            )
        asyncio.run(scenario())


def test_systemd_accepts_the_unit_in_the_manual(tmp_path):
    if shutil.which("systemd-analyze") is None:
        pytest.skip("systemd-analyze is not on PATH")
    [unit] = re.findall(r"```ini\n(.*?)```", MANUAL.read_text(), re.S)
    path = tmp_path / "wrbft.service"

    def complaints(text):
        path.write_text(text.replace("/opt/wrbft/bin/wrbft", sys.executable))
        done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
        return [line for line in done.stderr.splitlines() if path.name in line]

    assert complaints(unit) == []
    assert complaints(unit.replace("Restart=", "Restrat=")) != []


def test_the_manual_gives_every_setting_with_its_default():
    manual = MANUAL.read_text()
    for key, default in asdict(Settings()).items():
        assert f"| `{key}` | {default:.0f} |" in manual
    for key in {field.name for field in fields(Config)} - {"settings"}:
        assert f"| `{key}` |" in manual
