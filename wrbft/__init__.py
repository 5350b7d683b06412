"""Two-layer consensus for roadside units that share vehicle data.

docs/architecture.md draws the packages. This module imports `errors` alone.
"""

from wrbft.errors import InputError, WrbftError

__all__ = ["InputError", "WrbftError"]
