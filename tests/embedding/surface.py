"""List the public surface. `python -m tests.embedding.surface` rewrites surface.txt.

Signatures are read from the source, so the listing is the same under every Python version.
"""

import argparse
import ast
import dataclasses
import importlib
import inspect
import sys
import typing
from functools import cache
from pathlib import Path

import wrbft
from wrbft import cli
from wrbft.core import Message

LISTING = Path(__file__).with_name("surface.txt")
PRIVATE_BASES = {"Host"}
"""Their members are listed under the public class, and their names are no promise."""


@cache
def public_names():
    """Each package's `__all__`, by the package's name."""
    root, names = Path(wrbft.__file__).parent, {}
    for file in sorted(root.rglob("__init__.py"), key=lambda file: file.parent):
        package = ".".join(file.parent.relative_to(root.parent).parts)
        if exported := getattr(importlib.import_module(package), "__all__", None):
            names[package] = sorted(exported)
    return names


def command_names():
    return list(subcommands(cli._parser(None)))


def command_parser(name):
    return subcommands(cli._parser(name))[name]


def subcommands(parser):
    groups = (each for each in parser._actions if isinstance(each, argparse._SubParsersAction))
    return {name: sub for group in groups for name, sub in group.choices.items()}


def listing():
    lines = []
    for package, names in public_names().items():
        lines += ["", f"[{package}]"]
        for name in names:
            lines += _describe(name, getattr(sys.modules[package], name))
    lines += ["", "[reached through the fields above]"]
    for kind in _reached():
        lines += _describe(kind.__name__, kind)
    lines += ["", "[commands]"]
    for name in sorted(command_names()):
        lines += _describe_command(command_parser(name))
    return "\n".join(lines[1:]) + "\n"


def _reached():
    """Dataclasses that a user reads without importing them. A message's insides are private."""
    exported = [
        getattr(sys.modules[p], name) for p, names in public_names().items() for name in names
    ]
    met = list(filter(dataclasses.is_dataclass, exported))
    for kind in met:
        if dataclasses.is_dataclass(kind):
            parts = [each.type for each in dataclasses.fields(kind) if _is_public(each.name)]
        else:
            parts = () if kind == Message else typing.get_args(kind)
        met += [part for part in parts if part not in met]
    hidden = (kind for kind in met if dataclasses.is_dataclass(kind) and kind not in exported)
    return sorted(set(hidden), key=lambda kind: kind.__name__)


def _is_public(name):
    return not name.startswith("_") or (name.endswith("__") and name != "__post_init__")


@cache
def _definitions(module):
    file = Path(sys.modules[module].__file__)
    if file.suffix != ".py":
        file = file.with_name(file.name.partition(".")[0] + ".pyi")
    return {getattr(node, "name", None): node for node in ast.parse(file.read_text()).body}


def _describe(name, value):
    if inspect.isclass(value):
        ours = [each for each in value.__mro__ if each.__module__.startswith("wrbft")]
        nodes = [_definitions(each.__module__)[each.__name__] for each in ours]
        members = {}
        for node in nodes:
            for member, text in _members(node):
                members.setdefault(member, text)
        bases = ", ".join(b for b in map(ast.unparse, nodes[0].bases) if b not in PRIVATE_BASES)
        yield f"{_decorators(nodes[0])}class {name}({bases})".removesuffix("()")
        yield from (f"    {text}" for member, text in members.items() if _is_public(member))
    elif inspect.isroutine(value):
        yield _signature(_definitions(value.__module__)[value.__name__])
    elif isinstance(value, int | float | str | bytes):
        yield f"{name} = {value!r}"
    else:
        kinds = " | ".join(each.__name__ for each in getattr(value, "__args__", ()))
        yield f"{name} = {kinds}" if kinds else f"{name}: {type(value).__name__}"


def _members(definition):
    for node in definition.body:
        match node:
            case ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]):
                if name != "__slots__":
                    yield name, ast.unparse(node)
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name):
                yield name, _signature(node)
                for part in ast.walk(node) if name == "__init__" else ():
                    match part:
                        case ast.Attribute(ast.Name("self"), attribute, ast.Store()):
                            yield attribute, attribute


def _decorators(node):
    return "".join(f"@{ast.unparse(each)} " for each in node.decorator_list)


def _signature(node):
    keyword = "async def" if isinstance(node, ast.AsyncFunctionDef) else "def"
    returns = ast.unparse(node.returns)
    return f"{_decorators(node)}{keyword} {node.name}({ast.unparse(node.args)}) -> {returns}"


def _describe_command(parser):
    yield parser.prog
    for action in parser._actions:
        if not isinstance(action, argparse._HelpAction | argparse._SubParsersAction):
            words = [*action.option_strings] or [str(action.metavar or action.dest.upper())]
            if action.option_strings and action.nargs != 0:
                words.append("VALUE")
            if action.choices:
                words.append("{" + ",".join(map(str, action.choices)) + "}")
            if action.nargs in ("*", "+"):
                words.append("...")
            required = action.required and action.nargs != "*"
            yield "    " + (" ".join(words) if required else f"[{' '.join(words)}]")
    for subcommand in subcommands(parser).values():
        yield from _describe_command(subcommand)


if __name__ == "__main__":
    LISTING.write_text(listing())
