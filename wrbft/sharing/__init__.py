"""Vehicle data sharing: the application that nodes run, and a client for each role.

The client's names load on first use, so that a node does not pay for them.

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
    from wrbft.sharing.client.party import DataRequest, Event
    from wrbft.sharing.client.requester import Stored
    from wrbft.sharing.client.roadside import Roadside
    from wrbft.sharing.client.rsus import Refused, Unavailable
    from wrbft.sharing.client.vehicle import Upload, Vehicle
    from wrbft.sharing.learning.cloud import Cloud
    from wrbft.sharing.learning.training import TooFewRecords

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
    "Authority": "client.authority",
    "Cloud": "learning.cloud",
    "DataRequest": "client.party",
    "Event": "client.party",
    "Refused": "client.rsus",
    "Roadside": "client.roadside",
    "Stored": "client.requester",
    "TooFewRecords": "learning.training",
    "Unavailable": "client.rsus",
    "Upload": "client.vehicle",
    "Vehicle": "client.vehicle",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
