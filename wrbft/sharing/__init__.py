"""Vehicle data sharing: the application that nodes run, and a client for each role.

The client's names load on first use, so that a node does not pay for them.

Its rooms import downwards: `learning`, `client`, `chain`, `formats`.
It may import `net`, `files` and what lies below them.
"""

import importlib
from typing import TYPE_CHECKING

from wrbft.sharing.chain.application import Sharing
from wrbft.sharing.formats.identity import Identity
from wrbft.sharing.formats.model import Model
from wrbft.sharing.formats.scope import Scope, area_of, hour_of

if TYPE_CHECKING:
    from wrbft.sharing.client.authority import Authority
    from wrbft.sharing.client.failures import Refused, Unavailable
    from wrbft.sharing.client.history import DataRequest
    from wrbft.sharing.client.party import Event
    from wrbft.sharing.client.results import Expired, Opening, Stored, Upload
    from wrbft.sharing.client.roadside import Roadside
    from wrbft.sharing.client.vehicle import Vehicle
    from wrbft.sharing.learning.cloud import Cloud
    from wrbft.sharing.learning.training import TooFewRecords

__all__ = [
    "Authority",
    "Cloud",
    "DataRequest",
    "Event",
    "Expired",
    "Identity",
    "Model",
    "Opening",
    "Refused",
    "Roadside",
    "Scope",
    "Sharing",
    "Stored",
    "TooFewRecords",
    "Unavailable",
    "Upload",
    "Vehicle",
    "area_of",
    "hour_of",
]

_MODULES = {
    "Authority": "client.authority",
    "Cloud": "learning.cloud",
    "DataRequest": "client.history",
    "Event": "client.party",
    "Expired": "client.results",
    "Opening": "client.results",
    "Refused": "client.failures",
    "Roadside": "client.roadside",
    "Stored": "client.results",
    "TooFewRecords": "learning.training",
    "Unavailable": "client.failures",
    "Upload": "client.results",
    "Vehicle": "client.vehicle",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
