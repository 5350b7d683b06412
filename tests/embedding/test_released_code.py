"""What was written for release 0.1 runs unchanged: its examples, its client and its verifier."""

import asyncio
import os
import shutil
import subprocess
import sys

from tests.docs.pages import ROOT
from tests.embedding.test_released_surface import from_the_release
from wrbft.crypto import _native
from wrbft.net import LocalCluster

CLIENT = """if True:
    import asyncio, sys
    import wrbft
    from wrbft.net import Client

    async def main():
        async with Client(sys.argv[1]) as client:
            settled, _ = await client.bulk([b"one", b"two"])
            assert await client.submit(b"one") == settled
            receipt = await client.receipt(settled.id)
            assert receipt.verify(await client.genesis())
            assert (await client.block(settled.height))["height"] == settled.height
            assert (await client.status())["height"] >= settled.height
            assert (await anext(client.follow()))["height"] == 1
            print(wrbft.__file__, bytes(receipt).hex(), settled.id.hex(), sep="\\n")

    asyncio.run(main())
"""


def unpack(folder, *paths):
    archive = from_the_release("archive", *paths)
    subprocess.run(["tar", "--extract"], input=archive, cwd=folder, check=True)


def python(*arguments, cwd, wrbft_from):
    environment = {**os.environ, "PYTHONPATH": f"{wrbft_from}{os.pathsep}{cwd}"}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_releases_examples_pass_the_releases_tests(tmp_path):
    tests = "tests/embedding/test_examples.py"
    unpack(tmp_path, "examples", tests, "tests/docs/pages.py")
    # The folder comes first, so `examples` is the release's. It has no wrbft, so that is today's.
    options = "-q", "--import-mode=importlib", f"--basetemp={tmp_path / 'scratch'}"
    (tmp_path / "today").mkdir()
    (tmp_path / "today" / "wrbft").symlink_to(ROOT / "wrbft")
    output = python("-m", "pytest", *options, tests, cwd=tmp_path, wrbft_from=tmp_path / "today")
    assert "4 passed" in output


def test_the_releases_client_and_verifier_work_with_todays_node(tmp_path):
    unpack(tmp_path, "wrbft", "examples")
    shutil.copy(_native.__file__, tmp_path / "wrbft" / "crypto")

    async def ask():
        async with LocalCluster.create(tmp_path / "net", 1, 1) as cluster:
            url = cluster.homes["rsu-01"].url
            return python("-c", CLIENT, url, cwd=tmp_path, wrbft_from=tmp_path).splitlines()

    package, *proof = asyncio.run(ask())
    assert package.startswith(str(tmp_path))
    for wrbft in tmp_path, ROOT:
        check = "examples/check_receipt.py", "net/genesis.json", *proof
        assert python(*check, cwd=tmp_path, wrbft_from=wrbft).startswith("accepted in block")
