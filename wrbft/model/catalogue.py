"""The models: every TOML file beside the specifications adds some, and wording for stories."""

import dataclasses
import difflib
import re
import tomllib
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from wrbft.errors import InputError

CHECKERS = ("tlc", "apalache", "z3")
_VERSION = 1
_Entry = TypeVar("_Entry", "Model", "Wording")


@dataclass(frozen=True, slots=True)
class Model:
    """One question for a checker, and the answer that it should give."""

    name: str
    about: str
    # Checker to "small" or "large". The first one runs unless another is asked for.
    checkers: dict[str, str]
    # Without a module, the question is whether every specification is well typed.
    module: str = ""
    init: str = "Init"
    next: str = "Next"
    # A formula with fairness, which TLC takes in place of `init` and `next`.
    specification: str = ""
    # Whole numbers that the user may change.
    sizes: dict[str, int] = field(default_factory=dict)
    # Other constants, as a configuration file writes their values.
    constants: dict[str, str] = field(default_factory=dict)
    # Constant or definition, to the definition that takes its place.
    overrides: dict[str, str] = field(default_factory=dict)
    invariants: list[str] = field(default_factory=list)
    properties: list[str] = field(default_factory=list)
    # Predicates that must each be true in some state, or the model fails as vacuous.
    reaches: list[str] = field(default_factory=list)
    # The invariant or property that a model which must fail has to break.
    violates: str = ""
    # z3: the action that breaks that lemma. It is tried first, and nothing after its countermodel.
    violates_in: str = ""
    view: str = ""
    symmetry: str = ""
    # TLC: this many random runs of `Steps` steps each, in place of every state.
    runs: int = 0
    # Apalache and z3: an inductive invariant that implies `invariants`. Without one, Apalache's
    # search is bounded by the size `Steps`.
    inductive: str = ""
    # z3: definitions that may have any value, which only adds steps.
    ignores: list[str] = field(default_factory=list)
    # z3: for a lemma or invariant, what its proof should try first. This only saves time.
    by: dict[str, list[str]] = field(default_factory=dict)
    # z3: the part of the core to run on symbols, "quorum" or "rules", in place of `inductive`.
    code: str = ""
    # The sets of wording that tell a counterexample, and its first line, in which sizes may stand.
    story: list[str] = field(default_factory=list)
    setting: str = ""

    @property
    def expected(self) -> str:
        return "violated" if self.violates else "holds"

    def resized(self, sizes: Mapping[str, int]) -> "Model":
        """The same model with those of `sizes` that it has. If one grows, it counts as large."""
        own = {name: sizes.get(name, size) for name, size in self.sizes.items()}
        grown = any(own[name] > size for name, size in self.sizes.items())
        checkers = dict.fromkeys(self.checkers, "large") if grown else self.checkers
        return dataclasses.replace(self, sizes=own, checkers=checkers)

    @property
    def values(self) -> dict[str, str]:
        """The constants that are given outright. `Steps` bounds a search and is not one."""
        sizes = {name: str(size) for name, size in self.sizes.items() if name != "Steps"}
        return sizes | self.constants


@dataclass(frozen=True, slots=True)
class Wording:
    """A sentence for the steps that match every condition given."""

    text: str
    # The variable that the step changes.
    changed: str = ""
    # The value that it, or its changed entry, takes.
    becomes: str = ""
    # The action that TLC names for the step.
    action: str = ""
    # Not for a step: the closing sentence where this invariant or property broke.
    ending: str = ""
    # Not for a step: a variable or constant, to describe the state that an induction starts from.
    fact: str = ""


@dataclass(frozen=True, slots=True)
class Catalogue:
    models: dict[str, Model]
    stories: dict[str, list[Wording]]

    def find(self, name: str) -> Model:
        if name not in self.models:
            close = difflib.get_close_matches(name, self.models, n=1)
            hint = f"did you mean {close[0]}?" if close else "see `wrbft check --list`"
            raise InputError(f"no model is called {name!r}; {hint}")
        return self.models[name]

    def wording(self, model: Model) -> list[Wording]:
        return [wording for story in model.story for wording in self.stories[story]]


def spec_folder() -> Path:
    """Where the specifications are: in the installed package, or at the top of a checkout."""
    packaged = Path(__file__).resolve().parent / "spec"
    return packaged if packaged.is_dir() else packaged.parents[2] / "spec"


def load(folder: Path) -> Catalogue:
    """Read every TOML file of `folder`. A model may be `like` one that comes before it."""
    catalogue = Catalogue({}, {})
    for path in sorted(folder.glob("*.toml")):
        try:
            _add(catalogue, tomllib.loads(path.read_text(encoding="utf-8-sig")))
        except UnicodeDecodeError:
            raise InputError(f"{path}: a TOML file must be saved as UTF-8") from None
        except ValueError as error:
            raise InputError(f"{path}: {error}") from None
    if not catalogue.models:
        raise InputError(f"{folder}: no TOML file there describes a model")
    for model in catalogue.models.values():
        for story in set(model.story) - set(catalogue.stories):
            raise InputError(f"{folder}: model {model.name}: no story is called {story!r}")
        if model.module and not (folder / f"{model.module}.tla").is_file():
            raise InputError(f"{folder}: model {model.name}: {model.module}.tla is missing")
    return catalogue


def _add(catalogue: Catalogue, document: dict[str, Any]) -> None:
    version = document.pop("version", None)
    if version != _VERSION:
        raise ValueError(f"its version is {version!r}, and this wrbft reads version {_VERSION}")
    models, stories = document.pop("models", {}), document.pop("stories", {})
    if document:
        raise ValueError(f"unknown key {next(iter(document))!r}")
    if not _is(models, dict[str, dict]) or not _is(stories, dict[str, list[dict]]):  # type: ignore[type-arg]
        raise ValueError("write each model as [models.NAME] and each wording as [[stories.NAME]]")
    for name, table in models.items():
        if name in catalogue.models:
            raise ValueError(f"model {name} is defined twice")
        catalogue.models[name] = _model(catalogue, name, table)
    for name, tables in stories.items():
        entries = [_build(Wording, f"story {name}", table) for table in tables]
        catalogue.stories.setdefault(name, []).extend(entries)


def _model(catalogue: Catalogue, name: str, table: dict[str, Any]) -> Model:
    place = f"model {name}"
    if not re.fullmatch(r"\w[\w-]*", name):
        raise ValueError(f"{place!r}: a name is made of letters, digits and hyphens")
    if "like" in table:
        base = catalogue.models.get(str(table.pop("like")))
        if base is None:
            raise ValueError(f"{place}: `like` must name an earlier model")
        inherited = dataclasses.asdict(base)
        for key in ("sizes", "constants", "overrides", "by"):
            if isinstance(table.get(key), dict):
                table[key] = inherited[key] | table[key]
        table = inherited | table
    model = _build(Model, place, table | {"name": name})
    scales = set(model.checkers.values())
    if not scales or scales - {"small", "large"} or set(model.checkers) - set(CHECKERS):
        raise ValueError(f'{place}: checkers maps tlc, apalache or z3 to "small" or "large"')
    if model.module and not (model.invariants or model.properties or model.code):
        raise ValueError(f"{place}: it has neither invariants nor properties to check")
    if "z3" in model.checkers:
        _check_proof(model, place)
    elif model.code or model.ignores or model.by:
        raise ValueError(f"{place}: code, ignores and by are for z3")
    elif model.violates not in ("", model.inductive, *model.invariants, *model.properties):
        raise ValueError(f"{place}: it does not check {model.violates}, which it should violate")
    if "tlc" in model.checkers and (model.inductive or not model.module):
        raise ValueError(
            f"{place}: only apalache checks types, and it or z3 an invariant's induction"
        )
    if "apalache" in model.checkers and model.module:
        if model.properties:
            raise ValueError(f"{place}: only tlc checks properties")
        if not model.inductive and "Steps" not in model.sizes:
            raise ValueError(f"{place}: a bounded search by apalache needs the size Steps")
    if model.runs and (list(model.checkers) != ["tlc"] or "Steps" not in model.sizes):
        raise ValueError(f"{place}: random runs are for tlc alone, and need the size Steps")
    if model.inductive or not ("apalache" in model.checkers or model.runs):
        model.sizes.pop("Steps", None)
    return model


def _check_proof(model: Model, place: str) -> None:
    if len(model.checkers) > 1 or model.sizes or model.constants or model.properties:
        raise ValueError(f"{place}: z3 takes no other checker, sizes, constants or properties")
    if model.code not in ("", "quorum", "rules"):
        raise ValueError(f'{place}: code is "quorum" or "rules"')
    if not model.module or bool(model.code) == bool(model.inductive):
        raise ValueError(f"{place}: z3 needs a module, and either inductive or code")


def _build(kind: type[_Entry], place: str, table: dict[str, Any]) -> _Entry:
    fields = {f.name: f for f in dataclasses.fields(kind)}
    for key, value in table.items():
        if key not in fields:
            raise ValueError(f"{place}: unknown key {key!r}")
        if not _is(value, fields[key].type):
            raise ValueError(f"{place}: {key} cannot be {value!r}")
    for key, f in fields.items():
        if key not in table and f.default is f.default_factory is dataclasses.MISSING:
            raise ValueError(f"{place}: {key} is missing")
    return kind(**table)


def _is(value: Any, kind: Any) -> bool:
    container = typing.get_origin(kind)
    if type(value) is not (container or kind):
        return False
    items = value.values() if container is dict else value if container else ()
    return all(_is(item, typing.get_args(kind)[-1]) for item in items)
