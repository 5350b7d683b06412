"""The commands of each role, against real nodes over HTTP."""

import asyncio
import io
import json
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from wrbft.cli import main
from wrbft.files import read_records
from wrbft.net import LocalCluster

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "check_receipt.py"
PLATE, LATITUDE = "plate-ABC123", "30.271234"
TRIP = "vehicle,time,lat,lon,speed,fuel,door\n" + "".join(
    f"{PLATE},2024-05-14T{8 + i // 10:02}:{i:02}:00Z,{LATITUDE},-97.741234,{5 + i},2.5,ajar\n"
    for i in [*range(20), 19]
)


class Network:
    def __init__(self, folder):
        self.folder = folder
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        self.cluster = LocalCluster.create(folder, 4, 4, application="sharing")

    def wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def close(self):
        self.wait(self.cluster.__aexit__(None, None, None))
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    network = Network(tmp_path_factory.mktemp("sharing") / "net")
    try:
        network.wait(network.cluster.__aenter__())
        yield network
    finally:
        network.close()


class Shell:
    def __init__(self, network, capsys):
        self._network, self._capsys = network, capsys
        self.authority = network.folder / "authority.key"

    def text(self, *words, key=None, status=0):
        words = [*words, "--key", key] if key else list(words)
        if words[1] not in ("keygen", "pseudonym", "backup", "restore"):
            words += ["--genesis", self._network.folder]
        try:
            ended = main(list(map(str, words)))
        except SystemExit as error:
            ended = error.code
        out, self.err = self._capsys.readouterr()
        assert ended == status, self.err
        # A command remembers nothing of the one before, so it could meet an RSU that is behind.
        self._network.wait(self._network.cluster.converged())
        return out

    def json(self, *words, **options):
        return json.loads(self.text(*words, "--json", **options))

    def enrol(self, key, *options):
        pseudonym = self.text("vehicle", "keygen", key).strip()
        self.text("authority", "register", pseudonym, *options, key=self.authority)
        return pseudonym


@pytest.fixture
def shell(network, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trip.csv").write_text(TRIP + f"{PLATE},2024-05-14T10:00:00Z,,,3,1,shut\n")
    return Shell(network, capsys)


def test_from_registration_to_revocation(shell, network):
    car, van = shell.enrol("car.key"), shell.enrol("van.key")
    upload = shell.json("vehicle", "upload", "trip.csv", "--inspect", key="car.key")
    assert (upload["stored"], upload["left_out"]) == (21, 1)
    assert "1 row left out" in shell.err

    lost = upload["records"][0]["rsu"]
    network.wait(network.cluster.kill(lost))
    scope = ["--kind", "speed", "--area", f"{LATITUDE},-97.74", "--until", "2024-05-14T09:00"]
    assert shell.json("vehicle", "search", "--owner", car, *scope)["owners"] == {car: 10}
    request = shell.text("vehicle", "request", car, "--purpose", "\x1b[2J", key="van.key").strip()
    shell.text("vehicle", "fetch", request, key="van.key", status=1)
    assert "pending" in shell.err
    assert "\\x1b[2J" in shell.text("vehicle", "requests", key="car.key")
    shell.text("vehicle", "grant", request, "--expires", "1h", *scope, key="car.key")
    lines = shell.text("vehicle", "fetch", request, key="van.key").splitlines()
    assert len(lines) == 10
    assert json.loads(lines[0]) == {"vehicle": car, "time": "2024-05-14T08:00:00Z", "speed": 5.0}
    assert "cannot take back" in shell.text("vehicle", "revoke", request, key="car.key")
    shell.text("vehicle", "fetch", request, key="van.key", status=1)
    events = shell.json("vehicle", "trail", key="van.key")["events"]
    assert [event["action"] for event in events] == ["register", "request", "grant", "revoke"]

    network.wait(network.cluster.start(lost))
    address = upload["records"][3]["address"]
    [own] = shell.json("vehicle", "fetch", "--own", "--address", address, key="car.key")["records"]
    assert own["data"] == list(read_records("trip.csv"))[3].to_json()
    shell.text("authority", "revoke", van, key=shell.authority)
    shell.text("vehicle", "upload", "trip.csv", key="van.key", status=1)
    assert "revoked" in shell.err

    secrets = [json.loads(Path(key).read_text())["secret"] for key in ("car.key", shell.authority)]
    needles = [text.encode() for text in (PLATE, LATITUDE, *secrets)]
    held = b"".join(path.read_bytes() for path in network.folder.glob("node-*/*"))
    assert bytes.fromhex(car) in held
    assert not [each for each in (*needles, *map(bytes.fromhex, secrets)) if each in held]


def test_receipts_are_checked_offline(shell, network):
    shell.enrol("car.key")
    shell.text("vehicle", "upload", "trip.csv", "--receipts", "receipts", key="car.key")
    assert shell.json("vehicle", "check", "receipts") == {"valid": 21, "invalid_lines": []}
    first, second, *_ = map(json.loads, Path("receipts").read_text().splitlines())
    Path("receipts").write_text(json.dumps(first | {"address": second["address"]}))
    assert shell.json("vehicle", "check", "receipts", status=1)["invalid_lines"] == [1]

    def example(address):
        words = [
            sys.executable,
            EXAMPLE,
            network.folder / "genesis.json",
            first["receipt"],
            address,
        ]
        done = subprocess.run(words, capture_output=True, text=True)
        return done.returncode, done.stdout.split()[0]

    assert example(first["address"]) == (0, "accepted")
    assert example(second["address"]) == (1, "not")


def test_the_cloud_asks_trains_and_publishes(shell):
    shell.enrol("cloud.key", "--cloud")
    shell.enrol("car.key")
    shell.text("vehicle", "upload", "trip.csv", key="car.key")
    shell.text("vehicle", "model", status=1)
    shell.text("cloud", "request", key="cloud.key")
    shell.text("cloud", "train", "--state", "state", key="cloud.key", status=1)
    assert "a model needs" in shell.err
    [asked] = shell.json("vehicle", "requests", key="car.key")["requests"]
    assert asked["kinds"] == ["speed"]
    shell.text("vehicle", "grant", asked["request"], key="car.key")
    shell.text("cloud", "train", key="cloud.key", status=1)
    assert "5 owners" in shell.err
    alone = "cloud", "train", "--state", "state", "--least-owners", 1
    first, second = (shell.json(*alone, key="cloud.key") for _ in "12")
    assert "can show one's speed" in shell.err
    assert (first["new"], second["new"], second["height"]) == (21, 0, None)
    model = shell.json("vehicle", "model", "--area", "9v6kp")
    assert model["error"] == first["error"]
    assert model["speeds"][8] < model["speeds"][9]
    assert model["hours"] == [8, 9]
    assert shell.text("vehicle", "model", "--area", "u4pru").endswith("has no data for u4pru\n")


def test_a_grant_says_what_it_opens_and_asks_on_a_terminal(shell, monkeypatch):
    car, _ = shell.enrol("car.key"), shell.enrol("van.key")
    Path("fleet.csv").write_text(TRIP + "bus,2017-01-01T00:10:00Z,30.3,-97.7,4,1,shut\n")
    assert shell.json("vehicle", "upload", "fleet.csv", key="car.key")["stored"] == 22
    assert f"several vehicles ('{PLATE}', 'bus', ...)" in shell.err
    again = shell.text("vehicle", "upload", "fleet.csv", "--any-rsu", key="car.key")
    assert again.startswith("stored nothing new: 22 were there already")
    request = shell.text("vehicle", "request", car, key="van.key").strip()
    assert "every kind" in shell.err

    grant = "vehicle", "grant", request, "--expires", "2h"
    assert shell.json(*grant, "--dry-run", key="car.key")["opens"] == {
        "records": 22,
        "kinds": ["speed", "fuel", "position", "other"],
        "since": "2017-01-01T00:00:00Z",
        "until": "2024-05-14T10:00:00Z",
    }
    monkeypatch.setattr(sys, "stdin", terminal := io.StringIO("\ny\n"))
    terminal.isatty = lambda: True
    shell.text(*grant, key="car.key", status=1)
    assert "22 records of speed, fuel, position, other, from 2017-01-01T00" in shell.err
    assert "Grant this? [y/N] wrbft vehicle: nothing was granted" in shell.err
    assert shell.json(*grant, "--from", "now", key="car.key")["status"] == "granted"
    assert "stored already: 0 records" in shell.err
    assert shell.json("vehicle", "fetch", request, key="van.key")["read"] == 0


def test_a_key_is_backed_up_restored_and_rotated(shell, monkeypatch):
    car = shell.enrol("car.key")
    monkeypatch.setattr(sys, "stdin", io.StringIO("a long passphrase\nwrong\na long passphrase\n"))
    shell.text("vehicle", "backup", "car.key", "car.backup")
    assert json.loads(Path("car.key").read_text())["secret"] not in Path("car.backup").read_text()
    shell.text("vehicle", "restore", "car.backup", "old.key", status=2)
    assert "passphrase is wrong" in shell.err
    assert shell.text("vehicle", "restore", "car.backup", "old.key").strip() == car
    assert not shell.err

    Path("old.key").chmod(0o644)
    first, again = (shell.json("vehicle", "rotate", "new.key", key="old.key") for _ in "12")
    assert first == again and "old.key: other users can read this key (mode 644)" in shell.err
    shell.text("vehicle", "rotate", "new.key", key="new.key", status=1)
    shell.text("vehicle", "upload", "trip.csv", key="old.key", status=1)
    assert shell.json("vehicle", "upload", "trip.csv", key="new.key")["stored"] == 21

    founder, shell.authority = shell.authority, "next.key"
    shell.text("authority", "rotate", "next.key", key=founder)
    try:
        shell.enrol("van.key")
        shell.text("authority", "retain", "30d", key=founder, status=1)
        shell.text("authority", "retain", "30d", key="next.key")
        assert shell.json("authority", "policy")["retention_s"] == 30 * 86400
    finally:
        shell.text("authority", "rotate", founder, key="next.key")


@pytest.mark.slow
def test_every_public_trace_comes_back_as_it_was_read(shell, shared_data):
    for number, path in enumerate(sorted((shared_data / "traces").iterdir())):
        shell.enrol(key := f"{number}.key")
        assert shell.json("vehicle", "upload", path, key=key)["refused"] == 0
        fetched = shell.json("vehicle", "fetch", "--own", key=key)["records"]
        expected = [json.dumps(each.to_json(), sort_keys=True) for each in read_records(path)]
        assert sorted(json.dumps(e["data"], sort_keys=True) for e in fetched) == sorted(expected)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("vehicle upload missing.csv --key car.key", "missing.csv"),
        ("vehicle upload trip.csv --key trip.csv", "not a key file"),
        ("vehicle upload trip.csv --key car.key --vehicle bus", "no record of vehicle 'bus'"),
        ("vehicle upload trip.csv --key car.key --rsu nowhere", "not in the genesis"),
        ("vehicle keygen car.key", "never overwritten"),
        ("vehicle check trip.csv", "line 1: not a receipt"),
        ("vehicle search --area 95,0", "geohash or LAT,LON"),
        ("vehicle search --since 2024-05-14 --until 2024-05-13", "later than"),
        ("vehicle search --since yesterday", "expected a time"),
        ("vehicle fetch 1234 --key car.key", "64 hex digits"),
        (f"vehicle grant {'0' * 64} --expires 0 --key car.key", "such as 90s"),
        ("authority retain 30 --key car.key", "give a unit"),
        (f"authority register {'1' * 64} --key car.key", "not the authority"),
    ],
)
def test_bad_input_is_one_line_and_status_2(shell, words, cause):
    shell.text("vehicle", "keygen", "car.key")
    assert shell.text(*words.split(), status=2) == ""
    assert cause in shell.err
    assert shell.err.count("\n") == 1


def test_an_upload_moves_on_from_an_rsu_that_hangs(shell, network, capsys):
    shell.enrol("car.key")
    nearest = network.cluster.ids[0]
    network.cluster.send_signal(nearest, signal.SIGSTOP)
    try:
        words = "vehicle upload trip.csv --key car.key --json --genesis"
        assert main([*words.split(), str(network.folder)]) == 0
    finally:
        network.cluster.send_signal(nearest, signal.SIGCONT)
    records = json.loads(capsys.readouterr().out)["records"]
    assert len(records) == 21
    assert nearest not in {each["rsu"] for each in records}
