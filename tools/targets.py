"""The machines that firmware is built for, and how to compile for each."""

import os
import platform
import sys
from dataclasses import dataclass
from pathlib import Path

from tools import debian
from tools.project import ROOT, need

ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}
"""As `uname -m` and as Debian name them."""
PYTHON = f"python3.{sys.version_info.minor}"
_GLIBC_MINORS = range(17, 29)


@dataclass(frozen=True, slots=True)
class Target:
    """Linux with glibc on one architecture, under the version of Python that runs this."""

    architecture: str

    @property
    def is_foreign(self) -> bool:
        return self.architecture != platform.machine()

    @property
    def triplet(self) -> str:
        return f"{self.architecture}-linux-gnu"

    @property
    def cache(self) -> Path:
        return ROOT / "build" / f"{self.architecture}-{PYTHON}"

    def tool(self, name: str) -> str:
        return f"{self.triplet}-{name}" if self.is_foreign else name

    def pip_options(self) -> list[str]:
        """What makes pip choose this machine's wheels."""
        if not self.is_foreign:
            return []
        systems = ["linux", "manylinux2014", *(f"manylinux_2_{each}" for each in _GLIBC_MINORS)]
        platforms = (f"--platform={system}_{self.architecture}" for system in systems)
        return ["--only-binary=:all:", *platforms]

    def need_compilers(self, *, for_mcl: bool) -> None:
        package = f"g++-{self.triplet.replace('_', '-')}" if self.is_foreign else "build-essential"
        tools = ["gcc", "strip", *(["g++"] if for_mcl else [])]
        programs = dict.fromkeys(map(self.tool, tools), package)
        if for_mcl:
            programs["make"] = "make"
            if self.architecture != "x86_64":  # mcl's arithmetic is then LLVM's assembly
                programs["clang++"] = "clang"
        need(programs, f"Building for {self.architecture}")

    def sysroot(self) -> Path:
        """Debian's Python for this machine, with its headers and the libraries that wheels use."""
        root = self.cache / "sysroot"
        packages = [PYTHON, f"lib{PYTHON}-dev", "libstdc++6"]
        debian.unpack(root, ARCHITECTURES[self.architecture], packages)
        return root

    def build_environment(self) -> dict[str, str]:
        """What makes setuptools compile for this machine."""
        if not self.is_foreign:
            return {}
        root, settings = self.sysroot(), self.cache / "setuptools.cfg"
        settings.write_text(f"[bdist_wheel]\nplat_name = linux_{self.architecture}\n")
        # Debian's pyconfig.h names the architecture's own by a path under usr/include.
        flags = f"-O2 -DNDEBUG -I{root}/usr/include/{PYTHON} -idirafter {root}/usr/include"
        return {
            "CC": self.tool("gcc"),
            "CXX": self.tool("g++"),
            "LDSHARED": f"{self.tool('gcc')} -shared",
            "LDCXXSHARED": f"{self.tool('g++')} -shared",
            "CFLAGS": flags,
            "CXXFLAGS": flags,
            "SETUPTOOLS_EXT_SUFFIX": f".cpython-3{sys.version_info.minor}-{self.triplet}.so",
            "DIST_EXTRA_CONFIG": os.fspath(settings),
        }
