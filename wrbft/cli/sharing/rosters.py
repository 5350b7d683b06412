"""The proofs of later rosters, kept beside the genesis so that they outlast its RSUs.

The file is trusted no more than an RSU is, and may be deleted.
"""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Final

from wrbft.cli.output import note, printable
from wrbft.core import Epochs, Genesis

_FORMAT: Final = {"format": "wrbft epoch proofs", "version": 1}


def kept_proofs(genesis_file: Path, genesis: Genesis) -> tuple[bytes, ...]:
    epochs, path = Epochs(genesis), _beside(genesis_file)
    try:
        document = json.loads(path.read_bytes())
        if {key: document[key] for key in _FORMAT} != _FORMAT:
            raise ValueError("it is of another format or version")
        epochs.learn(map(bytes.fromhex, document["proofs"]))
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        note(printable(f"warning: {path}: passed over, from epoch {epochs.current.epoch}: {error}"))
    return epochs.proofs


def keep_proofs(genesis_file: Path, proofs: Sequence[bytes]) -> None:
    path = _beside(genesis_file)
    draft = path.with_name(f"{path.name}.{os.getpid()}")
    try:
        draft.write_text(json.dumps(_FORMAT | {"proofs": [each.hex() for each in proofs]}))
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        note(printable(f"warning: {path}: cannot keep the new roster: {error.strerror}"))


def _beside(genesis_file: Path) -> Path:
    return genesis_file.with_name(f"{genesis_file.stem}.epochs.json")
