"""Every name, argument and flag of release 0.1 is still there, and takes the calls that it took."""

import ast
import importlib
import re
import shutil
import subprocess

import pytest

from tests.docs.pages import ROOT
from tests.embedding.surface import listing

RELEASE = "ec453b3"
REACHED, COMMANDS = "reached through the fields above", "commands"


def from_the_release(command, *arguments):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    git = ["git", "-c", f"safe.directory={ROOT}", "-C", ROOT]
    if subprocess.run([*git, "cat-file", "-e", RELEASE], capture_output=True).returncode:
        pytest.skip(f"the history lacks the release's commit, {RELEASE}")
    return subprocess.check_output([*git, command, RELEASE, *arguments])


def released_listing():
    archive = from_the_release("archive", "tests/embedding/surface.txt")
    return subprocess.check_output(["tar", "--extract", "--to-stdout"], input=archive).decode()


def name_in(line):
    defined = re.search(r"\b(?:def|class) (\w+)", line)
    return defined[1] if defined else re.match(r"\w+", line)[0]


def parse(text):
    """By section and name: a line, and the lines under it."""
    entries = {}
    for line in filter(None, text.splitlines()):
        if line.startswith("["):
            section = line[1:-1]
        elif not line.startswith(" "):
            members = []
            entries[section, line if section == COMMANDS else name_in(line)] = line, members
        else:
            members.append(line.strip())
    return entries


def parameters(line):
    """By name: its place or None, whether it may be named, and whether it may be left out."""
    arguments = ast.parse(f"{line[line.index('def ') :]}: ...").body[0].args
    placed = [*arguments.posonlyargs, *arguments.args]
    required = len(placed) - len(arguments.defaults)
    found = {a.arg: (at, a in arguments.args, at >= required) for at, a in enumerate(placed)}
    named = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    found |= {a.arg: (None, True, default is not None) for a, default in named}
    rest = {"*": arguments.vararg, "**": arguments.kwarg}
    return found | {stars: (None, False, True) for stars, there in rest.items() if there}


def fields(header, members):
    lines = [line for line in members if re.match(r"\w+: (?!ClassVar)", line)]
    taken = [line for line in lines if "init=False" not in line]
    return {
        name_in(line): (None if "kw_only=True" in header else at, True, " = " in line)
        for at, line in enumerate(taken)
    }


def call_breaks(old, new):
    for name, (place, may_be_named, optional) in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif place not in (None, new[name][0]) or may_be_named > new[name][1]:
            yield f"{name} has moved"
        elif optional > new[name][2]:
            yield f"{name} has lost its default"
    yield from (f"{name} is new and required" for name in new.keys() - old if not new[name][2])


def kind_of(line):
    if "def " not in line or re.search(r"@\w*property ", line):
        return "value"
    return "async def " in line, "@classmethod" in line or "@staticmethod" in line


def line_breaks(old, new):
    if kind_of(old) != kind_of(new):
        yield "it is another kind of thing"
    elif kind_of(old) != "value":
        yield from call_breaks(parameters(old), parameters(new))


def class_breaks(old, new):
    today = {name_in(line): line for line in new[1]}
    for line in old[1]:
        name = name_in(line)
        causes = line_breaks(line, today[name]) if name in today else ["it is gone"]
        yield from (f"{name}: {cause}" for cause in causes)
    if "@dataclass" in old[0]:
        yield from call_breaks(fields(*old), fields(*new))


def arguments_of(lines):
    """A command's arguments, by each flag or else by place: its words, and if it is optional."""
    found = {}
    for line in lines:
        words = re.sub(r"[{},]", " ", line.strip("[]")).split()
        flags = [word for word in words if word.startswith("-")]
        place = sum(isinstance(key, int) for key in found)
        for key in flags or [place]:
            found[key] = set(words[len(flags) or 1 :]), line.startswith("[")
    return found


def command_breaks(old, new):
    old, new = arguments_of(old[1]), arguments_of(new[1])
    for key, (words, optional) in old.items():
        if key not in new:
            yield f"{key} is gone"
        elif not words <= new[key][0] or ("VALUE" in words) != ("VALUE" in new[key][0]):
            yield f"{key} takes other values"
        elif optional > new[key][1]:
            yield f"{key} has become required"
    yield from (f"{key} is new and required" for key in new.keys() - old if not new[key][1])


def breaks(old_text, new_text):
    today = parse(new_text)
    anywhere = {name: entry for (_, name), entry in today.items()}
    for (section, name), old in parse(old_text).items():
        new = today.get((section, name)) or (section == REACHED and anywhere.get(name))
        if not new:
            causes = ["it is gone"]
        elif section == COMMANDS:
            causes = command_breaks(old, new)
        else:
            causes = class_breaks(old, new) if "class " in old[0] else line_breaks(old[0], new[0])
        yield from (f"[{section}] {name}: {cause}" for cause in causes)


def test_all_that_the_release_listed_takes_the_same_calls():
    assert list(breaks(released_listing(), listing())) == []


def test_each_error_is_caught_by_the_same_clauses():
    errors = 0
    for (section, name), (line, _) in parse(released_listing()).items():
        if section.startswith("wrbft") and (bases := re.search(r"class \w+\((.*)\)", line)):
            kind = getattr(importlib.import_module(section), name)
            if issubclass(kind, Exception):
                assert set(bases[1].split(", ")) <= {each.__name__ for each in kind.__mro__}, name
                errors += 1
    assert errors > 10


SAMPLE = """[wrbft]
def f(a, b=1, *, c=2) -> None
@dataclass(frozen=True) class Point
    x: int
    y: int = 0
    async def move(self) -> None
[commands]
wrbft go
    [--speed VALUE {slow,fast}]
    PLACE
"""


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("c=2", "c=2, d=3", None),
        ("y: int = 0", "y: int = 0\n    z: int = 0", None),
        ("fast}]", "fast,stop}]\n    [--loud]", None),
        ("def f", "def g", "f: it is gone"),
        ("a, b=1", "a, z=0, b=1", "b has moved"),
        ("a, b=1, *", "a, *, b=1", "b has moved"),
        ("c=2", "c", "c has lost its default"),
        ("c=2", "c=2, d", "d is new and required"),
        ("x: int", "w: int = 0\n    x: int", "x has moved"),
        ("async def", "def", "another kind"),
        ("--speed", "--pace", "--speed is gone"),
        ("slow,", "", "other values"),
        ("[--speed VALUE {slow,fast}]", "--speed VALUE {slow,fast}", "become required"),
        ("PLACE", "PLACE\n    TIME", "new and required"),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(old, new, cause):
    found = list(breaks(SAMPLE, SAMPLE.replace(old, new)))
    assert any(cause in each for each in found) if cause else found == []
