"""What a new chain needs before it can run the sharing application."""

from pathlib import Path
from typing import Final

from wrbft.sharing.formats.identity import Identity

AUTHORITY_FILE: Final = "authority.key"


def create_authority(out_dir: Path) -> dict[str, str]:
    """Write the authority's private key into `out_dir`, and return the application's settings."""
    identity = Identity()
    identity.save(out_dir / AUTHORITY_FILE)
    return {"authority": identity.pseudonym.hex()}
