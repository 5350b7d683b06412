"""Cross-build the aarch64 firmware, and test it on Debian's arm64 Python under qemu-user."""

import shlex
import shutil
import sys
from pathlib import Path

from tools import firmware
from tools.project import ROOT, need, pip, requirements, run
from tools.targets import PYTHON, Target

_TEST_PACKAGES = "hypothesis", "numpy", "py-ecc", "pytest", "pytest-timeout", "pyyaml"
_EMULATED_TESTS = (
    "tests/crypto/test_vectors.py",
    "tests/crypto/test_hashing.py",
    "tests/crypto/test_multiset.py",
    "tests/crypto/test_constant_time.py",
    "tests/formats/test_fixtures.py",
)
_FOR_THE_HOST = "backend", "no_branch_or_address"
"""These tests compile programs of their own, so `make test` runs them."""


def install(target: Target) -> Path:
    """Install the firmware's wheels and a test runner. Returns a program that is its `python`."""
    wheels, site, tests = (target.cache / name for name in ("wheels", "site", "test-site"))
    for folder in wheels, site, tests:
        shutil.rmtree(folder, ignore_errors=True)
    wheels.mkdir(parents=True)
    firmware.build(target, wheels)
    into = ["install", "--no-warn-conflicts", *target.pip_options(), "--target"]
    pip(*into, site, "--no-index", "--no-deps", *wheels.glob("*.whl"))
    pip(*into, tests, *(requirements("test")[name] for name in _TEST_PACKAGES))

    # The script passes itself as argv[0], so that `sys.executable` starts the emulator again.
    root, python = target.sysroot(), target.cache / "python"
    settings = f"PYTHONHOME={root}/usr", f"PYTHONPATH={site}:{tests}", "PYTHONSAFEPATH=1"
    emulator = f"qemu-{target.architecture}", "-L", str(root), "-0", str(python)
    command = shlex.join(["env", *settings, *emulator, f"{root}/usr/bin/{PYTHON}"])
    python.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    python.chmod(0o755)
    return python


def main() -> None:
    need({"qemu-aarch64": "qemu-user"}, "Testing for aarch64")
    target = Target("aarch64")
    python = install(target)
    # The checkout's wrbft has this machine's extension, so the installed one must come first.
    search = f"pythonpath={shlex.join([str(target.cache / 'site'), str(ROOT)])}"
    left_out = " and ".join(f"not {name}" for name in _FOR_THE_HOST)
    run(python, "-m", "pytest", "-q", "-o", search, "-k", left_out, *_EMULATED_TESTS)
    mixed = "-q", "-m", "slow", "tests/packaging/test_mixed_cluster.py"
    run(sys.executable, "-m", "pytest", *mixed, env={"WRBFT_ARM_PYTHON": str(python)})


if __name__ == "__main__":
    main()
