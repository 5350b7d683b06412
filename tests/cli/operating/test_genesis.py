"""Keys made apart, and the genesis assembled from their public parts."""

import json
import shutil
from dataclasses import replace

import pytest

from wrbft.cli.operating.public_file import public_document
from wrbft.home import Home, Keys, read_genesis
from wrbft.sharing import Identity


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def keygen(wrbft):
    ports = iter(range(7700, 7800))

    def make(name, *options):
        address = f"127.0.0.1:{next(ports)}"
        status, made, err = wrbft(
            "keygen", name, "--id", name, "--address", address, *options, "--json"
        )
        assert status == 0, err
        return made["public"]

    return make


@pytest.fixture
def refusal(wrbft, tmp_path):
    def assemble(*words):
        status, out, err = wrbft("genesis", "--app", "log", *words, "--out", "genesis.json")
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert not (tmp_path / "genesis.json").exists()
        return err

    return assemble


def test_the_public_file_holds_no_secret_and_the_secrets_are_private(keygen, tmp_path):
    public = (tmp_path / keygen("a")).read_text()
    secrets = json.loads((tmp_path / "a/keys.json").read_text())
    token = (tmp_path / "a/admin.token").read_text().strip()
    for secret in token, secrets["bls_secret"], secrets["tls_key"], secrets["box_secret"]:
        assert secret not in public
    for name in "keys.json", "admin.token":
        assert (tmp_path / "a" / name).stat().st_mode & 0o777 == 0o600


def test_keys_are_never_overwritten(keygen, wrbft, tmp_path):
    keygen("a")
    before = (tmp_path / "a/keys.json").read_bytes()
    status, _, err = wrbft("keygen", "a", "--id", "a", "--address", "127.0.0.1:1")
    assert status == 2 and "not an empty folder" in err
    assert (tmp_path / "a/keys.json").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--address", "nowhere"], "expected host:port"),
        (["--address", "0.0.0.0:7700"], "that is for --listen"),
        (["--lat", "91", "--lon", "0"], "'lat' must be from -90 to 90"),
        (["--lat", "nan", "--lon", "0"], "'lat' must be a number"),
        (["--lat", "30"], "'lon' is missing"),
        (["--weight", "2"], "'weight' must be from 0 to 1"),
        (["--group", "-1"], "'group' must be from 0"),
        (["--id", " "], "'id' is empty"),
        (["--id", "caf\udce9"], "'id' must be text"),
    ],
)
def test_bad_options_leave_nothing_behind(wrbft, tmp_path, options, cause):
    status, _, err = wrbft("keygen", "a", "--id", "a", "--address", "127.0.0.1:1", *options)
    assert status == 2 and cause in err
    assert not (tmp_path / "a").exists()


def test_clients_are_served_on_loopback_unless_asked(keygen, wrbft, tmp_path):
    keygen("a")
    assert Home("a").config.http == "127.0.0.1:7780"
    wrbft("keygen", "b", "--id", "b", "--address", "[2001:db8::7]:7700", "--http", "[::]:80")
    assert json.loads((tmp_path / "b/public.json").read_text())["http"] == "http://[2001:db8::7]:80"


def test_neighbours_are_grouped_and_the_order_of_files_is_immaterial(keygen, wrbft, tmp_path):
    longitudes = {"a": -97.0, "b": -96.0, "c": -97.01, "d": -96.01}
    files = [keygen(name, "--lat", 30, "--lon", lon) for name, lon in longitudes.items()]
    options = "--app", "log", "--groups", 2, "--json"
    _, made, _ = wrbft("genesis", *files, "--out", "one.json", *options)
    wrbft("genesis", *reversed(files), "--out", "two.json", *options)
    assert made["groups"] == [["a", "c"], ["b", "d"]]
    assert (tmp_path / "one.json").read_bytes() == (tmp_path / "two.json").read_bytes()
    assert wrbft("genesis", "one.json", "--json")[1] == made
    assert made["chain_id"] == read_genesis("one.json").chain_id.hex()


def test_a_site_list_gives_positions_and_weights(keygen, wrbft, refusal, tmp_path):
    (tmp_path / "sites.csv").write_text("id,lat,lon,capacity\na,30,-97,1\nb,31,-96,4\nc,1,1,1\n")
    files = keygen("a"), keygen("b"), keygen("c", "--weight", 0.125)
    assert "has no site 'd'" in refusal(*files, keygen("d"), "--sites", "sites.csv")
    wrbft("genesis", *files, "--sites", "sites.csv", "--groups", 1, "--app", "log", "--out", "g")
    a, b, c = read_genesis("g").members
    assert (b.lat, b.lon) == (31, -96)
    assert a.weight < b.weight and c.weight == 0.125


def test_groups_are_those_agreed_or_else_runs_of_ids(keygen, wrbft, refusal):
    agreed = [keygen(name, "--group", group) for name, group in {"a": 1, "b": 0, "c": 1}.items()]
    _, made, _ = wrbft("genesis", *agreed, "--app", "log", "--out", "one.json", "--json")
    assert made["groups"] == [["b"], ["a", "c"]]
    plain = [keygen(name) for name in "zyx"]
    _, made, _ = wrbft("genesis", *plain, "--app", "log", "--groups", 2, "--out", "two", "--json")
    assert made["groups"] == [["x", "y"], ["z"]]
    assert "name 2 groups already" in refusal(*agreed, "--groups", 3)
    assert "x/public.json: gives no group, but a/public.json does" in refusal(*agreed, *plain)
    assert "gives no position" in refusal(*plain, keygen("p", "--lat", 1, "--lon", 1))
    assert "without gaps" in refusal(agreed[0])


@pytest.mark.parametrize("key", ["public_key", "tls_certificate", "box_key", "id", "address"])
def test_a_repeat_names_both_files(refusal, tmp_path, key):
    first, second = Keys.generate(), Keys.generate()
    places = {"id": "a", "address": "rsu.example:1"}, {"id": "b", "address": "rsu.example:2"}
    if key in places[0]:
        places[1][key] = places[0][key]
    else:
        field = "bls" if key == "public_key" else key
        second = replace(second, **{field: getattr(first, field)})
    for name, keys, place in zip("ab", (first, second), places, strict=True):
        (tmp_path / name).write_text(json.dumps(public_document(keys, group=None, **place)))
    assert f"b: has the same '{key}' as a" in refusal("a", "b")


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("public_key", lambda _: "c0" + "00" * 95, "'public_key' is not a valid"),
        ("public_key", lambda key: key[:-2], "must be 96 bytes, not 95"),
        ("public_key", lambda _: Keys.generate().public_key.hex(), "'proof' is false"),
        ("tls_certificate", lambda der: der[:100], "'tls_certificate' is not a valid"),
        ("tls_certificate", lambda der: der[:-16] + "00" * 8, "'tls_certificate' is not a valid"),
        ("box_key", lambda _: "00" * 32, "'box_key' is of small order"),
        ("id", lambda _: "someone else", "'proof' is false"),
        ("version", lambda _: 2, "has format version 2; this release reads version 1"),
    ],
)
def test_an_invalid_file_is_refused(keygen, refusal, tmp_path, key, change, cause):
    path = tmp_path / keygen("a")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {key: change(document[key])}))
    assert cause in refusal(path)


def test_secrets_handed_over_by_mistake_are_called_that(keygen, refusal):
    keygen("a")
    assert "holds a node's secrets" in refusal("a/keys.json")


def test_sharing_needs_its_authority(keygen, wrbft, refusal):
    public, authority = keygen("a"), Identity().pseudonym.hex()
    assert "needs --authority" in refusal(public, "--app", "sharing")
    for wrong in "xyz", authority[:-2], "00" * 32:
        assert "not a pseudonym" in refusal(public, "--app", "sharing", "--authority", wrong)
    assert wrbft("genesis", public, "--authority", authority.upper(), "--out", "g")[0] == 0
    assert read_genesis("g").application_settings == {"authority": authority}


def test_an_operator_finds_out_that_the_genesis_names_other_keys(keygen, wrbft):
    wrbft("genesis", keygen("a"), "--app", "log", "--out", "a/genesis.json")
    assert wrbft("genesis", "a")[0] == 0
    wrbft("keygen", "again", "--id", "a", "--address", "127.0.0.1:1")
    shutil.copy("a/genesis.json", "again")
    status, out, err = wrbft("genesis", "again")
    assert (status, out) == (2, "") and "does not match the public_key" in err
