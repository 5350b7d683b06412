"""Apalache, the symbolic checker: types, bounded searches and inductive invariants."""

import json
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from wrbft.errors import InputError
from wrbft.model import tlc
from wrbft.model.catalogue import Model
from wrbft.model.mistakes import mistake
from wrbft.model.process import (
    OFFLINE,
    CheckerError,
    Settings,
    Step,
    Verdict,
    module_text,
    packaged_java,
    supervise,
    workspace,
)
from wrbft.model.values import from_itf

_COUNTEREXAMPLE = 12
_TYPE_ERROR = 120
_LABEL = "Claim_"
_LAUNCHER = "apalache-mc"


def command(settings: Settings) -> list[str]:
    """The launcher, which the user installs, and names by itself or by its unpacked folder."""
    named = settings.apalache
    launchers = (named, os.path.join(named, "bin", _LAUNCHER), os.path.join(named, _LAUNCHER))
    found = next(filter(None, map(shutil.which, launchers)), None)
    if found is None:
        raise InputError(
            f"Apalache is not installed: there is no {settings.apalache} to run; "
            "unpack a release from apalache-mc.org, and name its folder with --apalache"
        )
    return [os.path.abspath(found)]


def check(model: Model, settings: Settings) -> Verdict:
    """Answer a model's question, with one start of Apalache for each part of it."""
    with workspace(f"{model.name}-apalache", settings) as folder:
        if not model.module:
            return _typecheck(folder, settings)
        if tlc.is_installed(settings):
            # To Apalache a false ASSUME only means that there is no run.
            tlc.check_assumptions(model, settings)
        return _search(model, folder, settings)


def root_modules(folder: Path) -> list[str]:
    """The modules that no other one uses. Checking their types checks all the others'."""
    texts = {path.stem: path.read_text(encoding="utf-8") for path in folder.glob("*.tla")}
    # A module's annotations count where it is instantiated, as they do where it is extended.
    uses = re.compile(r"^[^(*\\\n]*?\b(?:EXTENDS|INSTANCE)\s+(\w+(?:\s*,\s*\w+)*)", re.MULTILINE)
    used = re.findall(r"\w+", " ".join(uses.findall("\n".join(texts.values()))))
    return sorted(set(texts) - set(used))


def _typecheck(folder: Path, settings: Settings) -> Verdict:
    for module in root_modules(folder):
        status, output = _start(["typecheck", f"{module}.tla"], module, folder, settings)
        if status == _TYPE_ERROR:
            return Verdict(f"the types of {module}: {_cause(output)}")
        if status != 0:
            raise CheckerError(f"Apalache failed on {module}: {_cause(output)}")
    return Verdict()


def _substitutions(model: Model, folder: Path) -> list[str]:
    """Substitute by definition.

    A configuration file would not do: Apalache takes `1..K` only where K is defined, and replaces
    from there only operators without parameters.
    """
    source = "\n".join(path.read_text(encoding="utf-8") for path in folder.glob("*.tla"))
    lines = [f"OVERRIDE_{name} == {value}" for name, value in model.values.items()]
    for name, other in model.overrides.items():
        found = re.search(rf"^{re.escape(other)}(\([^)]*\))\s*==", source, re.MULTILINE)
        parameters = found[1] if found else ""
        lines.append(f"OVERRIDE_{name}{parameters} == {other}{parameters}")
    return lines


def _search(model: Model, folder: Path, settings: Settings) -> Verdict:
    definitions = _substitutions(model, folder)

    def ask(part: str, init: str, claims: Mapping[str, str], steps: int) -> Verdict:
        # Apalache splits an invariant and numbers the pieces. Labels lead back to the names.
        labelled = [f"    /\\ {_LABEL}{name} :: {formula}" for name, formula in claims.items()]
        text = module_text(part, [model.module], [*definitions, "Claims ==", *labelled])
        (folder / f"{part}.tla").write_text(text, encoding="utf-8")
        arguments = ["check", f"--init={init}", f"--next={model.next}", f"--length={steps}"]
        arguments += ["--inv=Claims", "--no-deadlock", f"--run-dir={part}", f"{part}.tla"]
        status, output = _start(arguments, part, folder, settings)
        broken = re.search(rf"\b{_LABEL}(\w+).* violated", output)
        if status == _COUNTEREXAMPLE and broken:
            return Verdict(broken[1], _trace(folder / part / "violation1.itf.json"))
        # Status 0 also covers a search whose every run ended before the bound.
        if status == 0 and "The outcome is: NoError" in output:
            return Verdict(depth=None if model.inductive else steps)
        if status == 0:
            raise CheckerError(f"Apalache found no run of {steps} steps from {init}")
        raise CheckerError(f"Apalache failed: {_cause(output)}")

    claims = {name: name for name in model.invariants}
    if model.inductive:
        start, steps, itself = model.inductive, 0, {model.inductive: model.inductive}
        # Before the step, this checks that the invariant implies the claims.
        verdict = ask("ModelStep", start, itself | claims, 1)
        if not verdict.violated:
            verdict = ask("ModelBase", model.init, itself, 0)
    else:
        start, steps = model.init, model.sizes["Steps"]
        verdict = ask("Model", start, claims, steps)
    if verdict.violated:
        return verdict
    unreached = [
        goal
        for goal in model.reaches
        if not ask(f"Model{goal}", start, {goal: f"~{goal}"}, steps).violated
    ]
    return replace(verdict, unreached=unreached)


def _start(arguments: list[str], part: str, folder: Path, settings: Settings) -> tuple[int, str]:
    def progress(output: str) -> str:
        steps = re.findall(r"State (\d+):", output)
        return f"solving at step {steps[-1]}" if steps else "translating"

    environment = {
        # The long part is the solver's, which Java's optimising compiler does nothing for.
        "JVM_ARGS": f"-XX:TieredStopAtLevel=1 {os.environ.get('JVM_ARGS', '')} {OFFLINE}",
        "TMPDIR": str(folder / "tmp"),
    }
    if java := packaged_java():
        # The launcher runs the first Java that it finds, and a system's is often too old for it.
        environment["PATH"] = os.pathsep.join([str(java.parent), *os.get_exec_path()])
    line = [*command(settings), arguments[0], "--out-dir=tmp/out", *arguments[1:]]
    status, output = supervise(line, folder / f"{part}.log", settings, progress, environment)
    unparsed = re.search(r"Could not parse module \w+ from file (\w+\.tla)", output)
    if unparsed and tlc.is_installed(settings):
        # Apalache keeps the line of a syntax error to itself.
        line = [*tlc.command(settings, brief=True, main="tla2sany.SANY"), unparsed[1]]
        output += supervise(line, folder / "sany.log", settings, lambda _: "parsing")[1]
    return status, output


def _trace(path: Path) -> list[Step]:
    document = json.loads(path.read_text(encoding="utf-8"))
    return [
        Step("", {name: from_itf(state[name]) for name in document["vars"]})
        for state in document["states"]
    ]


def _cause(output: str) -> str:
    if "UnsupportedClassVersionError" in output:
        return "it needs a newer Java: install wrbft with its extra, 'wrbft[spec]'"
    if typo := mistake(re.sub(r" *[EIW]@[\d:.]+$", "", output, flags=re.MULTILINE)):
        return typo
    errors = re.findall(r"^(.*?)\s*E@[\d:.]+$", output, re.MULTILINE)
    return " ".join(errors[:3] or output.splitlines()[-6:])[:1000]
