import json

import pytest
from matplotlib import rc_context

from wrbft.cli import main


@pytest.fixture
def plan(tmp_path, capsys):
    path = tmp_path / "sites.csv"
    rows = "".join(f"s{i},$\\frac{{{i}$,48.{i % 4},11.{i // 4}\n" for i in range(12))
    path.write_text(f"id,name,lat,lon\n{rows}planned,,,\n")

    def run(*words):
        return main(["plan", "--sites", str(path), *map(str, words)]), *capsys.readouterr()

    return run


def test_json(plan):
    status, out, err = plan("--groups", 4, "--json")
    document = json.loads(out)
    assert (status, [len(group) for group in document["groups"]]) == (0, [3] * 4)
    site = document["sites"]["s5"]
    assert (site["lat"], site["lon"]) == (48.1, 11.1) and 0 < site["weight"] <= 1
    assert list(site) == ["lat", "lon", "name", "weight", "group"]
    assert "s5" in document["groups"][site["group"]]
    assert (document["faults"]["crash"]["worst_case"], document["left_out"]) == (3, 1)
    assert "1 row left out: no position (line 14)" in err


def test_text_gives_the_faults_and_warns(plan):
    status, out, err = plan("--groups", 3, "--nodes", 9)
    assert status == 0 and "N=9 sites in K=3 groups" in out
    assert "worst case (guaranteed) 3 0" in " ".join(out.split())
    assert "warning: K=3 tolerates no Byzantine node" in err


@pytest.mark.parametrize("groups", [1, 12])
def test_the_map_draws_names_as_text(plan, tmp_path, groups):
    with rc_context({"svg.fonttype": "none"}):
        assert plan("--groups", groups, "--map", tmp_path / "map.svg")[0] == 0
    assert ">$\\frac{7$</text>" in (tmp_path / "map.svg").read_text()


def test_the_map_can_be_a_png(plan, tmp_path):
    assert plan("--groups", 4, "--map", tmp_path / "map.PNG")[0] == 0
    assert (tmp_path / "map.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--groups", 13], "choose 1 to 12 groups"),
        (["--byzantine", 4], "takes 13 groups, and so as many sites: 12 survive at most 3"),
        (["--byzantine", 2, "--groups", 6], "at least 7 groups, not 6"),
        (["--byzantine", -1], "0 or more"),
        (["--byzantine", -1, "--groups", 4], "0 or more"),
        (["--by", "nmae"], "did you mean name?"),
        (["--by", "operator", "--groups", 4], "there are id, name"),
        (["--by", "name", "--groups", 4], "keep 12 values of name apart"),
        (["--keep-blocks", 100], "give --rate too"),
        (["--nodes", 13], "has 12 sites"),
        (["--nodes", 0], "at least 1"),
        (["--map", "map.txt"], ".png"),
        (["--map", "absent/map.png"], "no folder absent"),
    ],
)
def test_bad_usage(plan, words, cause):
    status, out, err = plan(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
