"""Say what an install will compile, before it starts. It exits 1 if a compiler is missing."""

import platform
import sys
from importlib.util import find_spec

from tools.project import need

NOTICE = "pymcl has no wheel for this Python and machine. Compiling it takes a few minutes."


def pymcl_has_wheel(architecture: str) -> bool:
    is_glibc = platform.libc_ver()[0] == "glibc"
    return architecture == "x86_64" and is_glibc and sys.version_info < (3, 13)


def main() -> None:
    need({"cc": "build-essential"}, "wrbft's extension")
    if sys.platform == "linux" and not (pymcl_has_wheel(platform.machine()) or find_spec("pymcl")):
        print(NOTICE, flush=True)
        clang = {} if platform.machine() == "x86_64" else {"clang++": "clang"}
        need({"g++": "build-essential", "make": "make", **clang}, "pymcl")


if __name__ == "__main__":
    main()
