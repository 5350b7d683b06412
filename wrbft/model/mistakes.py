"""Finds a mistake in a module among all that SANY, the parser of every checker, says about it."""

import re

_SEMANTIC = re.compile(r"line (\d+), col \d+ to line \d+, col \d+ of module (\w+)\s*\n\s*\n(.+)")
_SYNTAX = re.compile(
    r"\*\*\*Parse Error\*\*\*\s*(.*?)(?:\n\s*\n|\Z)|(Lexical error.*?)\n", re.DOTALL
)
_LINE = re.compile(r"line (\d+), col(?:umn)? \d+")
_FILE = re.compile(r"Parsing file (?:.*/)?(\w+\.tla)")
_MISSING = re.compile(r"Cannot find source file for module (\w+) imported in module (\w+)")


def mistake(output: str) -> str:
    """The first, with its file and line. Empty if SANY found none."""
    if found := _MISSING.search(output):
        return f"{found[2]}.tla: it uses the module {found[1]}, and there is no {found[1]}.tla"
    if found := _SYNTAX.search(output):
        text = " ".join((found[1] or found[2]).split())
        files, line = _FILE.findall(output[: found.start()]), _LINE.search(text)
        place = [*files[-1:], *([f"line {line[1]}"] if line else [])]
        return f"{', '.join(place)}: {text}"[:400]
    if "Semantic errors" in output and (found := _SEMANTIC.search(output)):
        return f"{found[2]}.tla, line {found[1]}: {found[3].strip()}"
    return ""
