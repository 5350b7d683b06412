"""Every mutant of the chosen functions, each under a name that says what it changes."""

import ast
import hashlib
import textwrap
import tomllib
from collections import Counter
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code

from tests.mutants.operators import operators

ROOT = Path(__file__).resolve().parents[2]
_PLAN = tomllib.loads((Path(__file__).parent / "plan.toml").read_text())
TESTS = _PLAN["tests"]
EQUIVALENT = {name: each["why"] for each in _PLAN["equivalent"] for name in each["mutants"]}


@dataclass(frozen=True)
class Mutant:
    name: str
    path: Path
    function: str
    lines: range
    """Those of the expression or statement that it changes."""
    source: str
    """The whole function, changed."""

    @property
    def key(self):
        """Stays the same for as long as the function does."""
        return hashlib.sha256(f"{self.name}\n{self.source}".encode()).hexdigest()[:16]


def mutants(files="*"):
    for file, patterns in _PLAN["functions"].items():
        if not fnmatch(file, files):
            continue
        path = ROOT / "wrbft" / file
        lines = path.read_text().splitlines(keepends=True)
        functions = dict(_functions(ast.parse("".join(lines))))
        words = dict(each.partition(":")[::2] for each in patterns)
        for pattern in words:
            if not any(fnmatch(name, pattern.lstrip("!")) for name in functions):
                raise LookupError(f"plan.toml names {pattern}, which {file} does not have")
        for name, node in functions.items():
            matching = [each for each in words if fnmatch(name, each.lstrip("!"))]
            if matching and not matching[-1].startswith("!"):
                source = textwrap.dedent("".join(lines[node.lineno - 1 : node.end_lineno]))
                for mutant in _mutants_of(path, name, node.lineno, source):
                    if words[matching[-1]] in lines[mutant.lines[0] - 1]:
                        yield mutant


def _functions(node, prefix=""):
    for child in node.body:
        if isinstance(child, ast.FunctionDef):
            yield prefix + child.name, child
        elif isinstance(child, ast.ClassDef):
            yield from _functions(child, f"{prefix}{child.name}.")


def _mutants_of(path, function, first_line, source):
    original, nodes, names = ast.parse(source), list(ast_nodes(get_ast(source))), Counter()
    for operator in operators():
        for occurrence in range(sum(len(list(operator.mutation_positions(n))) for n in nodes)):
            changed = mutate_code(source, operator, occurrence)
            old, new = _difference(original, ast.parse(changed))
            if _is_tracing(old, original):
                continue
            name = (
                f"{function if '.' in function else f'{path.stem}.{function}'}: {_edit(old, new)}"
            )
            names[name] += 1
            # A default value is on no line that runs.
            span = original.body[0] if old.lineno < original.body[0].body[0].lineno else old
            lines = range(first_line + span.lineno - 1, first_line + span.end_lineno)
            suffix = f" #{names[name]}" * (names[name] > 1)
            yield Mutant(name + suffix, path, function, lines, changed)


def _difference(old, new):
    """The smallest part of two trees that holds all they differ in, and has words of its own."""
    before, after = list(ast.iter_child_nodes(old)), list(ast.iter_child_nodes(new))
    if type(old) is type(new) and len(before) == len(after):
        pairs = [(a, b) for a, b in zip(before, after, strict=True) if ast.dump(a) != ast.dump(b)]
        if len(pairs) == 1:
            inner = _difference(*pairs[0])
            if hasattr(inner[0], "lineno") and not isinstance(inner[0], ast.Constant):
                return inner
    return old, new


def _is_tracing(node, tree):
    """What is recorded for traces decides nothing, and is checked against the specification."""
    tracing = [
        each
        for each in ast.walk(tree)
        if (isinstance(each, ast.If) and ast.unparse(each.test).endswith("trace"))
        or (isinstance(each, ast.Expr) and ast.unparse(each).startswith("self._step("))
    ]
    return any(node in ast.walk(each) for each in tracing)


def _edit(old, new):
    before, after = (" ".join(ast.unparse(each).split()) for each in (old, new))
    before = textwrap.shorten(before, 70, placeholder=" ...")
    return f"{before} -> {textwrap.shorten(after, 70, placeholder=' ...')}"
