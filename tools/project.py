"""The checkout, what its pyproject.toml declares, and running the programs that build it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PYPROJECT: dict[str, Any] = tomllib.loads((ROOT / "pyproject.toml").read_text())


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement, maxsplit=1)[0].lower()


def requirements(*extras: str) -> dict[str, str]:
    """By name: the dependencies, and those of these extras."""
    project = PYPROJECT["project"]
    added = (each for extra in extras for each in project["optional-dependencies"][extra])
    return {name_of(each): each for each in (*project["dependencies"], *added)}


def firmware_requirements() -> dict[str, str]:
    return {name: requirements()[name] for name in PYPROJECT["tool"]["wrbft"]["firmware"]}


def need(packages: Mapping[str, str], purpose: str) -> None:
    """Stop unless each program is there. The values are the Debian packages that bring them."""
    if missing := {name: packages[name] for name in packages if not shutil.which(name)}:
        install = " ".join(dict.fromkeys(missing.values()))
        sys.exit(f"{purpose} needs {', '.join(missing)}. On Debian: apt-get install {install}")


def run(*command: str | Path, env: Mapping[str, str] | None = None, cwd: Path = ROOT) -> None:
    words = list(map(str, command))
    if subprocess.run(words, env={**os.environ, **(env or {})}, cwd=cwd).returncode:
        sys.exit(f"failed: {shlex.join(words)}")


def pip(*arguments: str | Path, env: Mapping[str, str] | None = None) -> None:
    run(sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *arguments, env=env)
