import json
import shutil
from dataclasses import replace

import pytest

from tests.net.rig import Register, edit_config, make_homes
from wrbft.cli import main
from wrbft.core import Log, Settings
from wrbft.errors import InputError
from wrbft.home import (
    Config,
    Home,
    Keys,
    Placement,
    create_cluster,
    load_application,
    read_genesis,
)
from wrbft.home.config import read_config, write_config


@pytest.fixture
def homes(tmp_path):
    return make_homes(tmp_path, 2)


def test_ids_stay_text_and_never_name_a_folder(tmp_path):
    ids = ["../../up", 'a "b" \\ \n\x7f', "路口 🚦", ""]
    homes = create_cluster(tmp_path / "c", [Placement(each, 0, 0.25, 1.5, -2) for each in ids])
    assert [home.member.id for home in homes] == ids
    assert [home.path.name for home in homes] == [f"node-0{n}" for n in (1, 2, 3, 4)]
    assert {home.genesis.chain_id for home in homes} == {
        read_genesis(tmp_path / "c" / "genesis.json").chain_id
    }


def test_a_configuration_reads_back_as_written(tmp_path):
    config = Config("a", "[::]:1", "0.0.0.0:2", "m:C", 2.5, Settings(view_ms=99, compact_bytes=5))
    write_config(tmp_path / "node.toml", config)
    assert read_config(tmp_path / "node.toml") == config


def test_the_commented_defaults_are_valid_when_uncommented(homes):
    path = homes[0].path / "node.toml"
    lines = [line.removeprefix("# ") if " = " in line else line for line in path.open()]
    path.write_text("".join(lines), encoding="utf-16", newline="\r\n")
    assert read_config(path) == Config("rsu-01")


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("version = 1", "version = 2", "format version 2; this release reads version 1"),
        ("version = 1", "", "'version' is missing"),
        ('id = "rsu-01"', "id = 1", "'id' must be text"),
        ('id = "rsu-01"', 'id = "x"', "'id': node 'x' is not in the genesis"),
        ('# http = ""', 'http = "7700"', "'http' cannot be used: expected host:port"),
        ('# listen = ""', 'listen = "a:99999"', "'listen' cannot be used"),
        ('# listen = ""', 'lisen = ""', "'lisen' is not a known key: did you mean 'listen'"),
        ("# submit_timeout_s = 10.0", "submit_timeout_s = 0", "'submit_timeout_s' must be"),
        ("[settings]", "[settings]\nview_ms = nan", "'settings.view_ms' must be a number"),
        ("[settings]", "[settings]\nview_ms = true", "'settings.view_ms' must be a number"),
        ("[settings]", "[settings]\nelection_ms = 1", "election_ms must be at least"),
        ("[settings]", "[settings", "is not valid TOML"),
    ],
)
def test_a_bad_configuration_names_the_key(homes, old, new, named):
    with pytest.raises(InputError, match=rf"node\.toml: .*{named}"):
        assert edit_config(homes[0], old, new).member


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda g: g.update(version=9, novelty=1), "format version 9"),
        (lambda g: g.update(epok=0), "'epok' is not a known key"),
        (lambda g: g.pop("members"), "'members' is missing"),
        (lambda g: g.update(name="\ud800"), "'name' must be text"),
        (lambda g: g.update(application_settings={"a": 1}), "'application_settings.a' must be"),
        (lambda g: g["members"].append(3), r"members\[2\] must be a table"),
        (lambda g: g["members"][1].update(public_key="ab"), r"\[1\].public_key' must be 96 bytes"),
        (lambda g: g["members"][1].update(box_key="xy"), r"\[1\].box_key' must be hexadecimal"),
        (lambda g: g["members"][0].update(http="ftp://x"), r"\[0\].http' cannot be used"),
        (lambda g: g["members"][1].update(id="rsu-01"), "have the same id"),
    ],
)
def test_a_bad_genesis_names_the_key(homes, change, named):
    path = homes[0].path / "genesis.json"
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"genesis\.json: .*{named}"):
        read_genesis(path)


@pytest.mark.parametrize("text", ["", "[]", '{"version": 1, "version": 1}', "[" * 10**5])
def test_what_is_no_genesis_is_refused(tmp_path, text):
    (tmp_path / "g.json").write_text(text)
    with pytest.raises(InputError, match=r"g\.json: "):
        read_genesis(tmp_path / "g.json")


def test_secrets_are_private_and_never_shown(homes):
    home = homes[0]
    assert home.keys.box_secret.hex() not in repr(home.keys)
    for name, attribute in (("keys.json", "keys"), ("admin.token", "admin_token")):
        assert (home.path / name).stat().st_mode & 0o777 == 0o600
        (home.path / name).chmod(0o640)
        with pytest.raises(InputError, match=f"{name}: other users"):
            getattr(Home(home.path), attribute)


def test_another_nodes_keys_are_refused(homes):
    shutil.copy(homes[1].path / "keys.json", homes[0].path)
    with pytest.raises(InputError, match=r"keys\.json: does not match the public_key .*'rsu-01'"):
        assert homes[0].keys


def test_scenario_16_a_key_file_with_a_zero_secret_is_refused(homes):
    path = homes[0].path / "keys.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"bls_secret": "00" * 32}))
    with pytest.raises(InputError, match="'bls_secret' is an invalid secret key"):
        assert homes[0].keys


def test_a_home_is_locked_against_a_second_user(homes):
    with homes[0].lock(), pytest.raises(InputError, match="in use"), Home(homes[0].path).lock():
        pass
    with homes[0].lock():
        pass


def test_a_home_can_be_made_before_its_genesis(tmp_path):
    home = Home.create(tmp_path / "h", Keys.generate(), Config("a"))
    with pytest.raises(InputError, match=r"copy the chain's genesis\.json here"):
        assert home.genesis


def test_a_genesis_never_names_code_or_opens_a_port_to_the_network(tmp_path):
    [home] = make_homes(tmp_path, application=Register)
    assert home.application() is Register
    with pytest.raises(InputError, match="names application 'register' version 1, not 'log'"):
        home.application(Log)
    home = edit_config(home, "application =", "# application =")
    with pytest.raises(InputError, match="set 'application'"):
        home.application()
    member = replace(home.member, http="http://192.0.2.1:81")
    home.genesis = replace(home.genesis, members=(member,))
    assert home.url == "http://127.0.0.1:81"


@pytest.mark.parametrize("name", ["lgo", "absent:App", "json:loads", "wrbft.core:Application"])
def test_what_is_no_application_is_refused(name):
    with pytest.raises(InputError, match=name):
        load_application(name)


def test_init_reports_its_nodes_and_defaults_to_sharing(tmp_path, capsys):
    words = ["init", "--nodes", "7", "--groups", "4", "--out", str(tmp_path), "--json"]
    assert main([*words, "--base-port", "9000"]) == 0
    nodes = json.loads(capsys.readouterr().out)["nodes"]
    assert [node["http"] for node in nodes] == [f"http://127.0.0.1:{9000 + n}" for n in range(7)]
    assert sorted(sum(node["group"] == g for node in nodes) for g in range(4)) == [1, 2, 2, 2]
    assert [Home(node["home"]).member.id for node in nodes] == [node["id"] for node in nodes]
    genesis = read_genesis(tmp_path / "genesis.json")
    assert genesis.application == "sharing" and genesis.application_settings

    assert main(words) == 2
    assert "not an empty folder" in capsys.readouterr().err
    assert read_genesis(tmp_path / "genesis.json") == genesis


def test_init_takes_real_sites(tmp_path, capsys, shared_data):
    sites = next(shared_data.rglob("austin_traffic_signals.csv"))
    words = ["--sites", str(sites), "--nodes", "12", "--groups", "4", "--app", "log"]
    assert main(["init", *words, "--out", str(tmp_path)]) == 0
    genesis = read_genesis(tmp_path / "genesis.json")
    assert list(map(len, genesis.groups)) == [3] * 4
    assert all(30 < member.lat < 31 for member in genesis.members)


@pytest.mark.parametrize(
    "words",
    [
        "--groups 1",
        "--nodes 0 --groups 1",
        "--nodes 999999999 --groups 1",
        "--nodes 3 --groups 4",
        "--nodes 3 --groups 1 --base-port 65535",
        "--nodes 3 --groups 1 --app nothing",
        "--sites absent.csv --groups 1",
    ],
)
def test_init_refuses_bad_input_and_writes_nothing(tmp_path, capsys, words):
    assert main(["init", *words.split(), "--out", str(tmp_path / "out")]) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert not (tmp_path / "out").exists()
