"""Finding an application's class by name."""

import importlib
import os
import pkgutil
import sys
from pathlib import Path
from typing import Final

from wrbft.core import Application
from wrbft.errors import InputError

BUILT_IN: Final = {
    "kv": "wrbft.apps:KeyValue",
    "log": "wrbft.core:Log",
    "sharing": "wrbft.sharing:Sharing",
}
_SETUPS: Final = {"sharing": "wrbft.sharing.setup:create_authority"}


def first_settings(name: str, folder: Path) -> dict[str, str]:
    """The settings of a new chain. A built-in application may leave keys for them in `folder`."""
    return dict(pkgutil.resolve_name(_SETUPS[name])(folder)) if name in _SETUPS else {}


def load_application(name: str) -> type[Application]:
    """Import `kv`, `log`, `sharing` or `module:Class`. The current folder is searched last."""
    module, _, attribute = BUILT_IN.get(name, name).partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), attribute)):
        raise InputError(f"an application is kv, log, sharing or module:Class, not {name!r}")
    if name not in BUILT_IN and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = getattr(importlib.import_module(module), attribute, None)
    except ImportError as error:
        raise InputError(f"cannot import the application {name!r}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, Application)):
        raise InputError(f"{name!r} is not a subclass of wrbft.core.Application")
    if not isinstance(getattr(found, "name", None), str):
        raise InputError(f"the application {name!r} needs a `name`, for the genesis")
    return found
