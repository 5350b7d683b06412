"""Making traces, and checking many of them in one start of TLC for each layer."""

from dataclasses import dataclass
from itertools import groupby

from wrbft.core import trace
from wrbft.model import runner
from wrbft.model.process import Settings
from wrbft.model.trace import check_traces
from wrbft.sim.run import Run


def record(scenario, seed):
    """A run's header and steps, and the finished run with its result."""
    lines = []
    run = Run(scenario, seed, lines.extend)
    return lines, run, run.finish()


def first(scenario, wanted):
    """The trace of the first seed whose run is as wanted."""
    for seed in range(400):
        lines, run, result = record(scenario, seed)
        if wanted(lines, run, result):
            return lines
    raise AssertionError(f"no seed of {scenario} gives such a run")


def actions(lines):
    return {line["action"] for line in lines if "action" in line}


def write(path, lines):
    path.write_text(trace.lines(lines))
    return path


@dataclass(frozen=True)
class Checked:
    group: runner.Result
    seat: runner.Result
    crossing: runner.Result | None = None

    @property
    def results(self):
        return [each for each in (self.group, self.seat, self.crossing) if each]

    @property
    def outcomes(self):
        return tuple(each.outcome for each in self.results)

    @property
    def holds(self):
        return set(self.outcomes) == {"holds"}

    @property
    def is_rejected(self):
        return "violated" in self.outcomes and "unknown" not in self.outcomes

    def __repr__(self):
        return "\n".join(line for each in self.results for line in each.story or [each.detail])


def check_all(folder, traces):
    """From a dict of traces, a dict of what the checker says of each."""
    paths = [write(folder / f"{number}.jsonl", t) for number, t in enumerate(traces.values())]
    results = check_traces(paths, Settings())
    by_run = groupby(results, lambda each: each.model.rpartition(":")[0])
    return dict(zip(traces, (Checked(*own) for _, own in by_run), strict=True))
