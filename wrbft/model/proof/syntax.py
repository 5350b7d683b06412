"""A module as SANY, the parser of the TLA+ tools, reads it, so that z3 and TLC read alike."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Final, Literal
from xml.etree import ElementTree

from wrbft.model import tlc
from wrbft.model.mistakes import mistake
from wrbft.model.process import CheckerError, Settings, supervise, workspace

_STANDARD: Final = ("Naturals", "Integers", "FiniteSets", "Sequences", "TLC")

Kind = Literal["builtin", "definition", "constant", "variable", "parameter", "literal"]


@dataclass(frozen=True, slots=True)
class Expression:
    kind: Kind
    name: str
    place: str
    operands: tuple["Expression", ...] = ()
    bounds: tuple[tuple[str, "Expression"], ...] = ()
    """The names that it binds, each with the set that it ranges over."""
    definition: "Definition | None" = None
    literal: int | str = 0


@dataclass(frozen=True, slots=True, eq=False)
class Definition:
    parameters: tuple[str, ...]
    body: Expression


@dataclass(slots=True)
class Module:
    """With all that it extends."""

    definitions: dict[str, Definition] = field(default_factory=dict)
    assumptions: list[Expression] = field(default_factory=list)
    variables: list[str] = field(default_factory=list)


def parse(name: str, settings: Settings) -> Module:
    """Java is started once for each module, for as long as no specification changes."""
    texts = tuple(path.read_bytes() for path in sorted(settings.specs.rglob("*.tla")))
    return _parse(name, settings, texts)


@lru_cache(maxsize=8)
def _parse(name: str, settings: Settings, _: tuple[bytes, ...]) -> Module:
    start = tlc.command(settings, brief=True, main="tla2sany.xml.XMLExporter")
    with workspace(f"{name}-sany", settings) as folder:
        _status, output = supervise(
            [*start, "-o", f"{name}.tla"], folder / "sany.log", settings, lambda _: "parsing"
        )
    chatter, found, document = output.partition("<?xml")
    if (typo := mistake(chatter)) or not found:
        raise CheckerError(typo or f"SANY failed on {name}.tla: {chatter.strip()[-300:]}")
    document = found + document[: document.rindex("</modules>")] + "</modules>"
    return _Reader(ElementTree.fromstring(document)).module(name)


class _Reader:
    def __init__(self, root: ElementTree.Element) -> None:
        self._symbols = {entry[0].text: entry[1] for entry in root.iterfind("context/entry")}
        self._definitions: dict[ElementTree.Element, Definition | None] = {}

    def module(self, name: str) -> Module:
        module = Module()
        symbols = self._symbols.values()
        root = next(each for each in symbols if each.tag == "ModuleNode" and _name(each) == name)
        for symbol in (self._symbol(each) for each in root if each.tag.endswith("Ref")):
            if symbol.tag == "OpDeclNode" and symbol.findtext("kind") == "3":
                module.variables.append(_name(symbol))
            elif symbol.tag == "UserDefinedOpKind" and (definition := self._definition(symbol)):
                module.definitions[_name(symbol)] = definition
            elif symbol.tag == "AssumeNode":
                module.assumptions.append(self._body(symbol))
        return module

    def _symbol(self, reference: ElementTree.Element) -> ElementTree.Element:
        return self._symbols[reference.findtext("UID")]

    def _body(self, node: ElementTree.Element) -> Expression:
        return self._expression(node.findall("body/*")[0])

    def _definition(self, symbol: ElementTree.Element) -> Definition | None:
        if symbol.findtext("location/filename") in _STANDARD:
            return None
        if symbol not in self._definitions:
            # Inside a recursive definition, its own name is an operator that nobody knows.
            self._definitions[symbol] = None
            parameters = symbol.iterfind("params/leibnizparam/FormalParamNodeRef")
            names = tuple(_name(self._symbol(each)) for each in parameters)
            self._definitions[symbol] = Definition(names, self._body(symbol))
        return self._definitions[symbol]

    def _expression(self, node: ElementTree.Element) -> Expression:
        file, line = node.findtext("location/filename"), node.findtext("location/line/begin")
        place = f"{file}.tla, line {line}"
        match node.tag:
            case "NumeralNode":
                return Expression("literal", "", place, literal=int(node.findtext("IntValue", "")))
            case "StringNode":
                return Expression("literal", "", place, literal=node.findtext("StringValue", ""))
            case "AtNode":
                return Expression("parameter", "@", place)
            case "LetInNode":
                return self._body(node)
            case "OpApplNode" if node.find("boundSymbols/bound/tuple") is None:
                return self._application(node, place)
        return Expression("builtin", node.tag, place)

    def _application(self, node: ElementTree.Element, place: str) -> Expression:
        symbol = self._symbol(node.findall("operator/*")[0])
        kind: Kind = "builtin"
        definition = self._definition(symbol) if symbol.tag == "UserDefinedOpKind" else None
        if definition:
            kind = "definition"
        elif symbol.tag == "FormalParamNode":
            kind = "parameter"
        elif symbol.tag == "OpDeclNode":
            kind = "variable" if symbol.findtext("kind") == "3" else "constant"
        operands = tuple(map(self._expression, node.iterfind("operands/*")))
        bounds = tuple(
            (_name(self._symbol(each)), self._expression(bound[-1]))
            for bound in node.iterfind("boundSymbols/bound")
            for each in bound[:-1]
        )
        return Expression(kind, _name(symbol), place, operands, bounds, definition)


def _name(symbol: ElementTree.Element) -> str:
    return symbol.findtext("uniquename", "")
