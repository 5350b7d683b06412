"""The small install: what runs on it, what it says of the rest, and how its wheels are made."""

import asyncio
import json
import subprocess
import sys
import zipfile
from base64 import urlsafe_b64encode
from hashlib import sha256
from pathlib import Path

import pytest
from pymcl import _pymcl

from tools import environments, preflight, project, wheels
from wrbft import cli
from wrbft.net import LocalCluster

WITHOUT = """if True:
    import sys
    from wrbft import cli
    sys.modules.update(dict.fromkeys(cli._LEFT_OUT_OF_FIRMWARE))
"""
ON_A_UNIT = sorted(cli._COMMANDS.keys() - {"cloud", "demo", "init", "plan"})


def run_without_the_rest(code):
    return subprocess.run([sys.executable, "-c", WITHOUT + code], capture_output=True, text=True)


def test_every_dependency_is_in_the_firmware_or_has_advice():
    left_out = project.requirements().keys() - project.firmware_requirements().keys()
    assert left_out == set(cli._LEFT_OUT_OF_FIRMWARE.values())


def test_a_units_commands_and_applications_load_without_the_rest():
    done = run_without_the_rest(
        f"for name in {ON_A_UNIT}: cli._parser(name)\n"
        "from wrbft.home.applications import BUILT_IN, load_application\n"
        "list(map(load_application, BUILT_IN))\n"
        "import wrbft.firmware"
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_a_command_that_lacks_a_package_says_which():
    done = run_without_the_rest("sys.exit(cli.main(['plan', '--nodes', '8', '--groups', '4']))")
    assert done.returncode == 2
    assert done.stderr.startswith("wrbft plan: ") and done.stderr.count("\n") == 1
    assert "pip install numpy" in done.stderr and "scipy" in done.stderr


def test_a_module_that_no_dependency_brings_is_no_advice(monkeypatch):
    monkeypatch.setitem(cli._COMMANDS, "absent", ("studying", "has no module"))
    with pytest.raises(ModuleNotFoundError):
        cli.main(["absent"])


def test_every_dependency_has_a_floor():
    assert [each for each in environments.lowest() if "==" not in each] == []


def test_a_python_that_does_not_run_is_named_before_any_install(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["environments", "--python=false", "--python=/absent"])
    with pytest.raises(SystemExit):
        environments.main()
    assert "cannot run false, /absent" in capsys.readouterr().err


def test_a_missing_compiler_is_named_before_the_wait(monkeypatch, capsys):
    monkeypatch.setattr(preflight.platform, "machine", lambda: "aarch64")
    monkeypatch.setattr(preflight, "find_spec", lambda name: None)
    monkeypatch.setattr(project.shutil, "which", lambda name: name != "clang++")
    with pytest.raises(SystemExit, match=r"needs clang\+\+.*apt-get install clang"):
        preflight.main()
    assert "takes a few minutes" in capsys.readouterr().out


def test_a_shrunk_wheel_lists_what_it_holds(tmp_path):
    library, wheel = Path(_pymcl.__file__).read_bytes(), tmp_path / "in" / "a-1-py3-none-any.whl"
    wheel.parent.mkdir()
    files = {"a/b.so": library, "a/b.pyx": b"", "a/c,d.py": b"1", "a-1.dist-info/RECORD": b""}
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    assert wheels.shrink(wheel, tmp_path, "strip") < len(library)
    with zipfile.ZipFile(tmp_path / wheel.name) as archive:
        assert archive.namelist() == ["a/b.so", "a/c,d.py", "a-1.dist-info/RECORD"]
        record, stripped = archive.read("a-1.dist-info/RECORD"), archive.read("a/b.so")
    digest = urlsafe_b64encode(sha256(stripped).digest()).rstrip(b"=")
    assert record.startswith(b'a/b.so,sha256=%s,%d\n"a/c,d.py",' % (digest, len(stripped)))


@pytest.mark.slow
def test_the_firmware_is_small_and_runs_a_sharing_node(tmp_path):
    out, python = tmp_path / "wheels", tmp_path / "unit" / "bin" / "python"
    project.run(sys.executable, "-m", "tools.firmware", "--out", out)
    project.run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "unit")
    install = "install", "--no-index", "--no-deps", "--ignore-installed"  # whatever PYTHONPATH has
    project.pip("--python", python, *install, *out.glob("*.whl"))
    assert sum(each.lstat().st_blocks * 512 for each in (tmp_path / "unit").rglob("*")) < 45e6

    class OnFirmware(LocalCluster):
        def command(self, home):
            return [str(python), "-I", *super().command(home)[1:]]

    async def look():
        net = tmp_path / "net"
        async with OnFirmware.create(net, 2, 2, application="sharing") as cluster:
            status = [python, "-I", "-m", "wrbft", "status", "--json", net]
            assert json.loads(await asyncio.to_thread(subprocess.check_output, status))
            assert set(await cluster.leaders()) == {0, 1}

    asyncio.run(look())
