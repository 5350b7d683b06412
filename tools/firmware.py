"""Build the fewest wheels on which a node runs, without debugging symbols.

Example: python -m tools.firmware --out out/firmware --arch aarch64
"""

import argparse
import os
import platform
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from tools import preflight, wheels
from tools.project import ROOT, firmware_requirements, pip, run
from tools.targets import ARCHITECTURES, Target

_SOURCES = "wrbft", "ext", "spec", "pyproject.toml", "setup.py", "README.md"


def build(target: Target, out: Path) -> None:
    """Leave the wheels in `out`, in place of any other version of the same packages."""
    wanted = firmware_requirements()
    compiles_mcl = not preflight.pymcl_has_wheel(target.architecture)
    target.need_compilers(for_mcl=compiles_mcl)
    with TemporaryDirectory() as name:
        work = Path(name)
        if compiles_mcl:
            shutil.copy(_pymcl(target, wanted.pop("pymcl")), work)
        if target.is_foreign:
            pip("download", "--dest", work, *target.pip_options(), *wanted.values())
        else:
            pip("wheel", "--wheel-dir", work, *wanted.values())
        _wrbft(target, work)
        size_bytes, built = 0, sorted(work.glob("*.whl"))
        for wheel in built:
            for older in out.glob(f"{wheel.name.partition('-')[0]}-*.whl"):
                older.unlink()
            size_bytes += wheels.shrink(wheel, out, target.tool("strip"))
    print(f"{len(built)} wheels for {target.architecture}, {size_bytes / 1e6:.1f} MB unpacked:")
    print(f"  pip install --no-index --no-deps {out}/*.whl")


def _wrbft(target: Target, into: Path) -> None:
    """Build from a copy, so that nothing compiled for another machine gets in."""
    with TemporaryDirectory() as copy:
        for name in _SOURCES:
            if (ROOT / name).is_dir():
                ignore = shutil.ignore_patterns("*.so", "__pycache__")
                shutil.copytree(ROOT / name, Path(copy, name), ignore=ignore)
            else:
                shutil.copy(ROOT / name, copy)
        pip("wheel", "--no-deps", "--wheel-dir", into, copy, env=target.build_environment())


def _pymcl(target: Target, requirement: str) -> Path:
    """Build pymcl from its source distribution, once."""
    cache = target.cache / requirement.replace("==", "-")
    if not any(cache.glob("*.whl")):
        print(preflight.NOTICE, flush=True)
        environment = target.build_environment()
        with TemporaryDirectory() as name:
            work = Path(name)
            pip("download", "--no-deps", "--no-binary=pymcl", "--dest", work, requirement)
            run("tar", "--extract", "--strip-components=1", "-f", *work.glob("*.tar.gz"), cwd=work)
            # pymcl's setup.py takes a library that is there. Left to itself, it would build three
            # more, and all of them for the machine that it runs on.
            run(
                *("make", "--silent", f"--jobs={os.cpu_count()}", "lib/libmcl.a"),
                f"ARCH={target.architecture}",
                *(f"CC={target.tool('gcc')}", f"CXX={target.tool('g++')}"),
                *(f"AR={target.tool('ar')}", "ARFLAGS=rc", "CFLAGS_USER=-g0 -w"),
                f"CLANG=clang++ --target={target.triplet}",
                cwd=work / "third_party" / "mcl",
            )
            pip("wheel", "--no-deps", "--wheel-dir", cache, work, env=environment)
    return next(cache.glob("*.whl"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.firmware", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--arch", default=platform.machine(), help=" or ".join(ARCHITECTURES))
    args = parser.parse_args()
    target = Target(
        {debian: ours for ours, debian in ARCHITECTURES.items()}.get(args.arch, args.arch)
    )
    if target.is_foreign and target.architecture not in ARCHITECTURES:
        parser.error(f"the architecture is {' or '.join(ARCHITECTURES)}, not {args.arch!r}")
    try:
        args.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {args.out}: {error.strerror}")
    build(target, args.out)


if __name__ == "__main__":
    main()
