import json
import os
import pickle
import sys
import time
from dataclasses import dataclass
from functools import partial
from random import Random

import pytest

from wrbft.errors import InputError, WrbftError
from wrbft.sim import sweep as sweep_module
from wrbft.sim.checkpoint import Checkpoint
from wrbft.sim.sweep import sweep


@dataclass(frozen=True, slots=True)
class Draw:
    seed: int
    value: float


def draw(seed):
    return Draw(seed, Random(seed).random())


def draw_noted(folder, seed):
    """Leaves a line for each call, and is interrupted at seed 3 while `stop` exists."""
    if seed == 3 and (folder / "stop").exists():
        raise KeyboardInterrupt
    with (folder / "calls").open("a") as file:
        file.write(f"{seed}\n")
    return draw(seed)


def calls(folder):
    seeds = [int(line) for line in (folder / "calls").read_text().split()]
    (folder / "calls").write_text("")
    return seeds


def fail_or_hang(how):
    if how == "raise":
        raise ZeroDivisionError
    if how == "die":
        os._exit(1)
    time.sleep(3600)


def test_results_keep_the_order_of_the_jobs_on_any_number_of_cores(capsys):
    expected = [draw(seed) for seed in range(20)]
    assert sweep(draw, range(20), workers=1, progress=None) == expected
    assert capsys.readouterr() == ("", "")
    assert sweep(draw, range(20), workers=2, progress="draws") == expected
    out, err = capsys.readouterr()
    assert not out and "20/20 draws" in err
    assert sweep(draw, []) == []


@pytest.mark.parametrize(("how", "error"), [("raise", ZeroDivisionError), ("die", WrbftError)])
def test_a_failure_does_not_wait_for_the_other_jobs(how, error):
    with pytest.raises(error):
        sweep(fail_or_hang, ["hang", how, "hang"], workers=2)


def test_an_interrupted_sweep_resumes_past_a_torn_line(tmp_path):
    path = tmp_path / "new" / "checkpoint"
    run = partial(sweep, partial(draw_noted, tmp_path), range(6), workers=1, checkpoint=path)
    (tmp_path / "stop").touch()
    with pytest.raises(KeyboardInterrupt):
        run()
    assert calls(tmp_path) == [0, 1, 2]
    (tmp_path / "stop").unlink()
    path.write_bytes(path.read_bytes()[:-9])
    assert run() == [draw(seed) for seed in range(6)]
    assert calls(tmp_path) == [2, 3, 4, 5]
    assert run() == [draw(seed) for seed in range(6)]
    assert calls(tmp_path) == []


def test_a_checkpoint_serves_only_the_same_jobs_and_code(tmp_path, monkeypatch, capsys):
    run = partial(sweep, partial(draw_noted, tmp_path), workers=1, checkpoint=tmp_path / "saved")
    run([0, 1])
    assert run([0, 2]) == [draw(0), draw(2)]
    monkeypatch.setattr(sweep_module, "_code_digest", lambda module: "edited")
    run([0, 2])
    assert calls(tmp_path) == [0, 1, 0, 2, 0, 2]
    assert capsys.readouterr().err.count("starting again") == 2


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"my notes\n", "is not a sweep's checkpoint"),
        (b"\n\xff\xfe", "is not a sweep's checkpoint"),
        (json.dumps({"kind": "wrbft sweep", "version": 2}).encode(), "format version 2"),
    ],
)
def test_another_file_is_refused_and_kept(tmp_path, content, reason):
    path = tmp_path / "file"
    path.write_bytes(content)
    with pytest.raises(InputError, match=reason):
        sweep(draw, [1], checkpoint=path)
    assert path.read_bytes() == content


def test_a_checkpoint_calls_no_function(tmp_path):
    class Maker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    assert b"mkdir" in pickle.dumps(Maker())
    Checkpoint(tmp_path / "saved", "same").add(0, Maker())
    assert Checkpoint(tmp_path / "saved", "same").results == {}
    assert not (tmp_path / "made").exists()


def test_bad_arguments_are_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="at least one worker"):
        sweep(draw, [1], workers=0)
    with pytest.raises(InputError, match="directory"):
        sweep(draw, [1], checkpoint=tmp_path)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"wrbft\[dask\]"):
        sweep(draw, [1], scheduler="unused")


def test_dask_gives_identical_results(dask_scheduler):
    assert sweep(draw, range(20), scheduler=dask_scheduler) == sweep(draw, range(20), workers=1)
