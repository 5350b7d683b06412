import pytest

from wrbft.errors import InputError
from wrbft.model import apalache, catalogue, runner

BASE = """version = 1
[models.a]
about = "first"
module = "M"
checkers = { tlc = "small", apalache = "large" }
sizes = { K = 4, Views = 1, Steps = 5 }
invariants = ["Safe"]
"""
LIKE = BASE + '[models.b]\nlike = "a"\n'


def load(folder, text):
    (folder / "M.tla").write_text("")
    (folder / "models.toml").write_text(text)
    return catalogue.load(folder)


def test_a_model_like_another_merges_tables_and_replaces_the_rest(tmp_path):
    known = load(tmp_path, LIKE + 'sizes = { K = 7 }\ncheckers = { tlc = "large" }')
    assert known.models["b"].sizes == {"K": 7, "Views": 1}
    assert known.models["b"].invariants == ["Safe"]
    assert known.models["a"].sizes == {"K": 4, "Views": 1, "Steps": 5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BASE.replace("version = 1", "version = 2"), "reads version 1"),
        ("version = 1", "no TOML file there describes a model"),
        ("version = 1\nmodels = 3", r"\[models.NAME\]"),
        (BASE + "oops", "models.toml: .*end of document"),
        (BASE + 'invariant = "Safe"', "unknown key 'invariant'"),
        (BASE.replace('about = "first"', ""), "about is missing"),
        (BASE.replace("K = 4", 'K = "4"'), "sizes cannot be"),
        (BASE.replace('"M"', '"N"'), "N.tla is missing"),
        (BASE.replace('"small"', '"tiny"'), "checkers maps"),
        (BASE.replace(", Steps = 5", ""), "needs the size Steps"),
        (BASE.replace("models.a", 'models."../a"'), "a name is made of"),
        (BASE + 'story = ["none"]', "no story is called 'none'"),
        (BASE + 'like = "b"', "an earlier model"),
        (LIKE + "invariants = []", "neither invariants nor properties"),
        (LIKE + 'violates = "Other"', "does not check Other"),
        (LIKE + 'properties = ["Live"]', "only tlc checks properties"),
        (LIKE + 'inductive = "Safe"', "only apalache checks"),
        (LIKE + 'ignores = ["Valid"]', "are for z3"),
        (LIKE + 'checkers = { z3 = "small" }', "z3 takes no other checker, sizes"),
        (LIKE + "runs = 5", "random runs are for tlc alone"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("names", "checker", "everything", "chosen"),
    [
        ([], None, False, ["a tlc"]),
        ([], "apalache", False, ["b apalache"]),
        ([], None, True, ["a tlc", "a apalache", "b apalache"]),
        ([], "apalache", True, ["a apalache", "b apalache"]),
        (["b", "a", "b"], None, False, ["b apalache", "a tlc"]),
        (["a"], "apalache", False, ["a apalache"]),
    ],
)
def test_choice_of_models(tmp_path, names, checker, everything, chosen):
    known = load(tmp_path, LIKE + 'checkers = { apalache = "small" }')
    jobs = runner.select(known, names, checker, everything)
    assert [f"{model.name} {its}" for model, its in jobs] == chosen


def test_the_type_check_starts_from_modules_that_nothing_uses(tmp_path):
    texts = {
        "Top": "EXTENDS Integers,\n  Left\nR == INSTANCE Right WITH x <- y",
        "Left": "(* Like INSTANCE Lone, *)\n\\* it EXTENDS Lone",
        "Right": "",
        "Lone": "",
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.tla").write_text(text)
    assert apalache.root_modules(tmp_path) == ["Lone", "Top"]
