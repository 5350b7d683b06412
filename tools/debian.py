"""Debian's packages for another architecture, unpacked into a folder.

apt runs on a state of its own, with this machine's sources and keys, so it needs no root and
changes nothing that is installed.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from tools.project import need, run


def unpack(root: Path, architecture: str, packages: list[str]) -> None:
    """Fill `root` with the packages and all they depend on, unless it exists."""
    if root.exists():
        return
    need({"apt-get": "apt", "dpkg-deb": "dpkg"}, f"Fetching Debian's {architecture} Python")
    root.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=root.parent) as name:
        state = Path(name)
        state.chmod(0o755)  # as root, apt downloads under another user
        for folder in "lists/partial", "archives/partial", "root":
            (state / folder).mkdir(parents=True)
        (state / "status").touch()
        settings = {
            "APT::Architecture": architecture,
            "APT::Architectures": architecture,
            "APT::Install-Recommends": "false",
            "Dir::Cache": state,
            "Dir::State": state,
            "Dir::State::status": state / "status",
        }
        apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
        run(*apt, "update")
        run(*apt, "install", "--download-only", *packages)
        for package in sorted(state.glob("archives/*.deb")):
            run("dpkg-deb", "--extract", package, state / "root")
        shutil.move(state / "root", root)
