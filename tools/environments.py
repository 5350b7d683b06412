"""Run the tests in environments of their own: under other Pythons, or on the oldest libraries.

Example: python -m tools.environments --python python3.13 --lowest -- tests/crypto
"""

import argparse
import subprocess
import sys

from tools.project import ROOT, requirements, run


def lowest() -> list[str]:
    """Each dependency, pinned to its floor."""
    return [each.replace(">=", "==") for each in requirements().values()]


def version_of(interpreter: str) -> str | None:
    """As in `python3.13`. None if it does not run, like pyenv's shim for a version not chosen."""
    ask = "import sys; print('python%d.%d' % sys.version_info[:2], end='')"
    try:
        return subprocess.check_output([interpreter, "-c", ask], text=True)
    except (OSError, subprocess.CalledProcessError):
        return None


def test(interpreter: str, pins: list[str], pytest_arguments: list[str]) -> bool:
    name = str(version_of(interpreter))
    folder = ROOT / "build" / "environments" / (f"{name}-lowest" if pins else name)
    python = folder / "bin" / "python"
    print(f"== {folder.name}", flush=True)
    if not python.exists():
        run(interpreter, "-m", "venv", folder)
    run(python, "-m", "tools.preflight")
    run(python, "-m", "pip", "install", "--quiet", "--no-compile", "--editable", ".[test]", *pins)
    return not subprocess.run([python, "-m", "pytest", *pytest_arguments], cwd=ROOT).returncode


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.environments", description=__doc__)
    parser.add_argument("--python", action="append", help="an interpreter; may be repeated")
    parser.add_argument("--lowest", action="store_true", help="pin each dependency to its floor")
    parser.add_argument("pytest", nargs="*", help="arguments for pytest, after --")
    args = parser.parse_args()
    interpreters = args.python or [sys.executable]
    if absent := [each for each in interpreters if not version_of(each)]:
        parser.error(f"cannot run {', '.join(absent)}: name others in PYTHONS, or by path")
    pins, chosen = lowest() if args.lowest else [], args.pytest or ["-n2", "--dist=loadfile"]
    if failed := [each for each in interpreters if not test(each, pins, chosen)]:
        sys.exit(f"the tests failed under {', '.join(failed)}")


if __name__ == "__main__":
    main()
