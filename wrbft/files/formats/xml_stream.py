"""Walking an XML document of any size, holding one element of it at a time."""

import re
from collections.abc import Collection, Iterator
from xml.etree.ElementTree import Element
from xml.parsers import expat

from wrbft.files.base.text import CHUNK_SIZE, TextFile

_MAX_DEPTH = 100
_MAX_ELEMENT_SIZE = 1 << 25
_DECLARATION = re.compile(r"<\?xml\s[^<>]*\?>|<!DOCTYPE[^<>\[]*>", re.IGNORECASE)
_MAX_DECLARATION_SIZE = 1024


def elements(
    file: TextFile, when: str, whole: Collection[str] = ()
) -> Iterator[tuple[int, Element, list[Element]]]:
    """Each element at its "start" or "end", with its line and its ancestors.

    Tags and attributes are in lower case, and tags have no prefix. Only elements named in `whole`
    keep their children: the rest is dropped as it passes.
    """
    ancestors: list[Element] = []
    open_wholes = held_since = 0
    for event, line, offset, element in _events(file):
        if event == "end":
            ancestors.pop()
            open_wholes -= element.tag in whole
        if not open_wholes:
            held_since = offset
            if event == when:
                yield line, element, ancestors
        elif offset - held_since > _MAX_ELEMENT_SIZE:
            raise file.error(_too_long(), f"line {line}")
        if event == "start":
            if open_wholes:
                ancestors[-1].append(element)
            ancestors.append(element)
            open_wholes += element.tag in whole


def text_of(element: Element | None) -> str:
    return (element.text or "").strip() if element is not None else ""


def _too_long() -> str:
    return f"one XML element is longer than {_MAX_ELEMENT_SIZE:,} bytes"


def _events(file: TextFile) -> Iterator[tuple[str, int, int, Element]]:
    """The text is parsed inside a root of our own. That lets a log hold one document after
    another, and makes a DTD, and with it every entity, a syntax error.

    Expat 2.6 may hold back what it was fed until more comes, so lines are the parser's own, and
    nothing is concluded from the events until it has been told that the text is at an end.
    """
    parser = expat.ParserCreate()
    events: list[tuple[str, int, int, Element]] = []
    unclosed: list[Element] = []
    text: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(unclosed) >= _MAX_DEPTH:
            raise file.error("the XML is nested too deeply", f"line {parser.CurrentLineNumber}")
        lower = {name.lower(): value for name, value in attributes.items()}
        unclosed.append(Element(tag.rpartition(":")[2].lower(), lower))
        events.append(("start", parser.CurrentLineNumber, parser.CurrentByteIndex, unclosed[-1]))
        text.clear()

    def end(_: str) -> None:
        unclosed[-1].text = "".join(text)
        events.append(("end", parser.CurrentLineNumber, parser.CurrentByteIndex, unclosed.pop()))
        text.clear()

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.buffer_text = text.append, True
    fed = quiet = 0
    has_dtd = False
    for piece, last in _pieces(file):
        has_dtd |= "<!DOCTYPE" in piece
        try:
            parser.Parse(piece, last)
        except expat.ExpatError as error:
            yield from events
            cause = f"broken XML: {expat.ErrorString(error.code)}"
            if has_dtd and len(unclosed) == 1:
                cause = "broken XML: a DTD is not allowed"
            elif last and len(unclosed) > 1 and _ran_out(error, parser.ErrorByteIndex, fed):
                cause = f"ends inside <{unclosed[-1].tag}>"
            raise file.error(cause, f"line {error.lineno}") from None
        fed += len(piece.encode())
        quiet = 0 if events else quiet + len(piece)
        if quiet > _MAX_ELEMENT_SIZE:
            raise file.error(_too_long(), f"line {parser.CurrentLineNumber}")
        yield from events
        events.clear()


def _ran_out(error: expat.ExpatError, offset: int, size: int) -> bool:
    return offset >= size or expat.ErrorString(error.code).startswith("unclosed")


def _pieces(file: TextFile) -> Iterator[tuple[str, bool]]:
    yield "<file>", False
    with file.open() as text:
        while piece := text.read(CHUNK_SIZE):
            for _ in range(_MAX_DECLARATION_SIZE):  # A declaration must not straddle two pieces.
                if piece.endswith(">") or not (more := text.read(1)):
                    break
                piece += more
            yield _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), piece), False
    yield "</file>", True
