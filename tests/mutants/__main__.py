"""Change the code that decides, one small edit at a time, and expect a test to fail each time.

`plan.toml` names the functions, the tests, and the mutants that change no behaviour, with the
reason. The exit status is 1 if any other survives, or if one of those is listed in vain.

example:
  python -m tests.mutants --only 'core/seat/*'
"""

import argparse
import ast
import json
import os
import sys
import zlib
from functools import cache
from pathlib import Path

import pytest

from tests.mutants.catalogue import EQUIVALENT, ROOT, TESTS, mutants
from tests.mutants.trial import Trial


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", default="*", metavar="PATTERN", help="of the files under wrbft/")
    parser.add_argument(
        "--results",
        type=Path,
        default=ROOT / "out" / "mutants.jsonl",
        help="kept as they come; a later run tries only what they leave open",
    )
    args = parser.parse_args()
    os.chdir(ROOT)
    chosen = list(mutants(args.only))
    killers = _read(args.results)
    todo = [each for each in chosen if each.key not in killers]
    print(f"{len(chosen) - len(todo):,} of {len(chosen):,} mutants are killed already", flush=True)
    args.results.parent.mkdir(parents=True, exist_ok=True)
    with args.results.open("a", buffering=1) as results:

        def report(mutant, killer):
            if killer:
                killers[mutant.key] = killer
                record = {"key": mutant.key, "mutant": mutant.name, "killer": killer}
                results.write("\n" + json.dumps({**record, "test": _test_digest(killer)}))

        options = [*TESTS, "-q", "-p", "no:cacheprovider", "--timeout", "0", "-m", "not slow"]
        if todo and pytest.main(options, plugins=[Trial(todo, report)]):
            return 2
    return _summarise(chosen, killers, is_whole=args.only == "*")


def _read(path):
    """The kills that still stand: the function is as it was, and so is the test."""
    killers = {}
    for line in path.read_text().splitlines() if path.exists() else ():
        try:
            record = json.loads(line)
        except ValueError:
            continue  # Cut short by an interruption.
        if record["test"] == _test_digest(record["killer"]):
            killers[record["key"]] = record["killer"]
    return killers


def _test_digest(node_id):
    file, _, name = node_id.partition("[")[0].partition("::")
    return _digests(ROOT / file).get(name)


@cache
def _digests(path):
    body = ast.parse(path.read_text()).body if path.exists() else ()
    tests = (each for each in body if isinstance(each, ast.FunctionDef))
    return {each.name: zlib.crc32(ast.dump(each).encode()) for each in tests}


def _summarise(chosen, killers, *, is_whole):
    alive = {each.name: each for each in chosen if each.key not in killers}
    survivors = [each for name, each in alive.items() if name not in EQUIVALENT]
    for each in survivors:
        print(f"SURVIVES {each.path.relative_to(ROOT)}:{each.lines[0]} {each.name}")
    in_vain = sorted(EQUIVALENT.keys() - alive.keys()) if is_whole else []
    for name in in_vain:
        print(f"LISTED AS EQUIVALENT, BUT KILLED OR GONE {name}")
    print(
        f"{len(chosen):,} mutants: {len(chosen) - len(alive):,} killed, "
        f"{len(alive) - len(survivors):,} equivalent, {len(survivors):,} survive"
    )
    return 1 if survivors or in_vain else 0


if __name__ == "__main__":
    sys.exit(main())
