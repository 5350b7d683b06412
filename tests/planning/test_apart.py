"""Plans for a number of lying nodes, and plans that keep operators apart."""

import itertools
import json
from dataclasses import replace
from random import Random

import pytest

from wrbft.cli import main
from wrbft.planning import make_plan, make_plan_by, sample_sites
from wrbft.planning.apart import share_out


def owned(owners):
    sites = sample_sites(len(owners))
    return [replace(s, fields={"owner": o}) for s, o in zip(sites, owners, strict=True)]


@pytest.fixture
def plan(tmp_path, capsys):
    def run(owners, *words):
        rows = "".join(f"{s.id},{s.lat},{s.lon},{s.column('owner')}\n" for s in owned(owners))
        (tmp_path / "sites.csv").write_text(f"id,lat,lon,Road Owner\n{rows}")
        assert main(["plan", "--sites", str(tmp_path / "sites.csv"), *map(str, words)]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in words else out

    return run


@pytest.mark.parametrize(
    ("sites", "byzantine", "groups"), [(12, 0, 4), (12, 2, 7), (10, 3, 10), (30, 9, 28)]
)
def test_k_survives_the_liars_asked_for(plan, sites, byzantine, groups):
    document = plan("a" * sites, "--byzantine", byzantine, "--json")
    assert len(document["groups"]) == document["recommended_groups"] == groups
    assert document["faults"]["byzantine"]["worst_case"] >= byzantine
    assert all(option["byzantine"] >= byzantine for option in document["options"])


@pytest.mark.parametrize(
    ("owners", "words", "held"),
    [
        ("abcde" * 3, [], "abcde"),
        ("aab" * 4, [], "aaab"),
        ("aab" * 4, ["--groups", 3], "aab"),
        ("aabbc" * 3, ["--byzantine", 2], "aaabbbc"),
        ("abc" * 4, ["--byzantine", 1, "--groups", 6], "aabbcc"),
        ("ab", [], "ab"),
    ],
)
def test_no_group_mixes_owners(plan, owners, words, held):
    document = plan(owners, "--by", "road-owner", *words, "--json")
    owner = {site.id: site.column("owner") for site in owned(owners)}
    found = [{owner[member] for member in group} for group in document["groups"]]
    assert found == [{value} for value in document["group_values"]]
    assert "".join(sorted(document["group_values"])) == held
    assert sorted(itertools.chain(*document["groups"])) == sorted(owner)


def test_text_shows_each_groups_owner_as_text(plan):
    out = plan(["city", "\x1b[2Jstate"] * 6, "--by", "Road Owner")
    assert "Road Owner" in out and out.count("\\x1b[2Jstate") == 2 and "\x1b" not in out


def test_the_largest_group_is_as_small_as_it_can_be():
    random = Random(0)
    for _ in range(100):
        sizes = [random.randint(1, 9) for _ in range(3)]
        groups = random.randint(3, sum(sizes))
        ways = [w for w in itertools.product(*(range(1, n + 1) for n in sizes)) if sum(w) == groups]
        largest = {w: max(n / count for n, count in zip(sizes, w, strict=True)) for w in ways}
        assert largest[tuple(share_out(groups, sizes))] == min(largest.values())


def test_values_of_any_kind_are_kept_apart_in_any_row_order():
    sites = owned([7, "007", True, 1, ["a"], {"b": 1}, None, " "] * 2)
    made = make_plan_by(sites, "owner", 7)
    assert sorted(map(len, made.groups)) == [2] * 6 + [4]
    assert "no owner is given for 4 of 16 sites, such as 'rsu-07'" in made.warnings[-1]
    assert make_plan_by(reversed(sites), "owner", 7) == made


def test_one_owner_changes_no_group():
    sites = owned("a" * 20)
    assert make_plan_by(sites, "owner", 4).groups == make_plan(sites, 4).groups


def test_an_owner_who_could_fork_the_chain_is_named():
    assert make_plan_by(owned("abcd" * 3), "owner", 4).warnings == ()
    [warning] = make_plan_by(owned("aabc" * 3), "owner", 4).warnings
    assert "owner 'a' form 2 of 4 groups" in warning
