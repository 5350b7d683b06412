"""Signing gives mcl's bytes for every kind of key, with nothing steered by the key."""

import random
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pymcl import _pymcl

from wrbft.crypto import _native
from wrbft.crypto.keys import ORDER

HERE = Path(__file__).parent
Z_SQUARED = 0xD201000000010000**2


def test_every_pattern_of_digits_gives_the_product():
    runs = [sum(digit << 5 * at for at in range(25)) for digit in (1, 15, 16, 17, 31)]
    halves = [0, 1, 15, 16, 17, 2**127, Z_SQUARED - 2, *runs]
    draw = random.Random(0)
    keys = [low + Z_SQUARED * high for low in halves for high in halves]
    keys += [Z_SQUARED - 1, ORDER - 1, *(draw.randrange(ORDER) for _ in range(100))]
    for key in keys:
        scalar, message = _native.Scalar(key.to_bytes(32)), draw.randbytes(8)
        assert scalar.sign(message, b"tag") == scalar.sign_with_mcl(message, b"tag"), key


def test_no_branch_or_address_depends_on_the_secret(tmp_path):
    if shutil.which("valgrind") is None:
        pytest.skip("valgrind is not installed")
    probe, source = tmp_path / "probe.so", HERE / "secret_flow.c"
    include = f"-I{HERE.parents[1] / 'ext'}"
    subprocess.run(["cc", "-O3", "-shared", "-fPIC", include, source, "-o", probe], check=True)
    script = """if True:
        import ctypes, sys
        sys.path.append(sys.argv[3])
        import pymcl
        count = ctypes.CDLL(sys.argv[1]).count_secret_uses
        print(count(sys.argv[2].encode(), 0), count(sys.argv[2].encode(), 1))
    """
    library = Path(_pymcl.__file__)
    memcheck = ["valgrind", "--quiet", "--error-limit=no", "--read-inline-info=no"]
    python = [sys.executable, "-IS", "-c", script, probe, library, library.parents[1]]
    done = subprocess.run([*memcheck, *python], capture_output=True, text=True, check=True)
    ours, mcls = map(int, done.stdout.split())
    assert ours == 0, done.stderr[:5000]
    assert mcls > 0
