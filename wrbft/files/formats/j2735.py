"""SAE J2735 basic safety messages in XML (XER), whose numbers count in the standard's own steps."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from wrbft.files.base.rows import Damaged, Row, Unusable
from wrbft.files.base.values import unreadable

TAGS = ("MessageFrame", "BasicSafetyMessage")
CLOCK = "sec_mark"
"""Seconds within the minute: the only time that a message itself carries."""

# Each cell's element, its steps to the unit, and the value that stands for "unavailable".
_MEASURES = {
    "latitude": ("lat", 10**7, 900000001),
    "longitude": ("long", 10**7, 1800000001),
    "speed (m/s)": ("speed", 50, 8191),
    "heading": ("heading", 80, 28800),
    "elevation": ("elev", 10, -4096),
    CLOCK: ("secMark", 1000, 65535),
    "acceleration": ("accelSet/{*}long", 100, 2001),
    "width": ("size/{*}width", 100, 0),
    "length": ("size/{*}length", 100, 0),
}


def is_message(cell: str) -> bool:
    return cell.startswith("<") and any(tag in cell for tag in TAGS)


def logged_row(place: str, xml: str, beside: Mapping[str, object]) -> Row:
    """The row for a message that a log holds as text, beside such things as its time."""
    try:
        return message_row(place, fromstring(xml, forbid_dtd=True), beside)
    except (ParseError, DefusedXmlException) as error:
        raise Damaged("broken XML", f"the J2735 message is not sound XML ({error})") from None


def message_row(place: str, message: Element, beside: Mapping[str, object]) -> Row:
    core = message.find(".//{*}coreData")
    if core is None:
        raise Unusable("not a basic safety message")
    cells = {**beside, "temporary id": "".join(core.findtext("{*}id", "").split())}
    for name, (path, steps, unavailable) in _MEASURES.items():
        # Direct children only: `lat` and `long` come again under accelSet, as accelerations.
        text = core.findtext("{*}" + path, str(unavailable))
        try:
            cells[name] = None if int(text) == unavailable else int(text) / steps
        except (ValueError, OverflowError):
            raise unreadable(name, text, "a whole number") from None
    return Row(place, cells, cells)
