"""Runs the extension's C headers on their own, to reach what this processor does not choose."""

import shutil
import subprocess
from pathlib import Path

import pytest

on_each_architecture = pytest.mark.parametrize(
    ("compiler", "emulator"),
    [
        (["cc", "-fsanitize=undefined"], []),
        (["aarch64-linux-gnu-gcc", "-static"], ["qemu-aarch64"]),
    ],
    ids=["native", "aarch64"],
)


def output_of(name: str, compiler: list[str], emulator: list[str], folder: Path) -> bytes:
    for tool in compiler[0], *emulator:
        if shutil.which(tool) is None:
            pytest.skip(f"{tool} is not installed")
    here, program = Path(__file__).parent, folder / "backends"
    source = [f"-I{here.parents[1] / 'ext'}", here / name]
    subprocess.run([*compiler, "-O1", "-Wall", "-Werror", *source, "-o", program], check=True)
    done = subprocess.run([*emulator, program], capture_output=True, check=True)
    assert done.stderr == b""
    return done.stdout
