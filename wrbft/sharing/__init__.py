"""Vehicle data sharing: the application that nodes run, and a client for each role.

The client's names load on first use, so that a node does not pay for them.

It may import `net`, `files` and what lies below them.
"""

import importlib
from typing import TYPE_CHECKING

from wrbft.sharing.application import Sharing
from wrbft.sharing.identity import Identity
from wrbft.sharing.model import Model
from wrbft.sharing.scope import Scope, area_of, hour_of

if TYPE_CHECKING:
    from wrbft.sharing.authority import Authority
    from wrbft.sharing.cloud import Cloud
    from wrbft.sharing.party import DataRequest, Event
    from wrbft.sharing.requester import Stored
    from wrbft.sharing.roadside import Roadside
    from wrbft.sharing.rsus import Refused, Unavailable
    from wrbft.sharing.training import TooFewRecords
    from wrbft.sharing.vehicle import Upload, Vehicle

__all__ = [
    "Authority",
    "Cloud",
    "DataRequest",
    "Event",
    "Identity",
    "Model",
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
    "Authority": "authority",
    "Cloud": "cloud",
    "DataRequest": "party",
    "Event": "party",
    "Refused": "rsus",
    "Roadside": "roadside",
    "Stored": "requester",
    "TooFewRecords": "training",
    "Unavailable": "rsus",
    "Upload": "vehicle",
    "Vehicle": "vehicle",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
