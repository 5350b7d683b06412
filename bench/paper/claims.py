"""The paper's claims, each judged from the tables. No verdict is written here, only its rule."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Final

import numpy as np

from bench.paper.experiments import DOUBLE_LAYER
from bench.paper.setting import CONDITIONS
from bench.paper.tables import CI, Row, Tables, distinct, select
from bench.paper.trials import WRBFT

PAPERS_FIVE: Final = (WRBFT, "Raft", "PBFT", "SBFT", DOUBLE_LAYER)
"""HotStuff is in the paper's summary, but in none of its figures."""
_LATENCY: Final = "latency_ms"
"""The paper counts from the proposal, but by then WRBFT's payloads have made most of their way."""
_ABOUT_80: Final = (60, 120)
"""A crossing anywhere strictly between these counts as "about 80"."""
_JUST_ABOVE: Final = 1.25
_GOOD_FIT: Final = 0.95


@dataclass(frozen=True, slots=True)
class Finding:
    holds: bool
    evidence: str
    proviso: str = ""
    """Where it holds, if not throughout."""


Series = Mapping[int, Mapping[str, float]]
"""By N, then by protocol."""


def _series(rows: Sequence[Row], column: str, protocols: Sequence[str] = PAPERS_FIVE) -> Series:
    return {
        nodes: {p: select(rows, nodes=nodes, protocol=p)[0][column] for p in protocols}
        for nodes in sorted(distinct(rows, "nodes"))
    }


def _spans(by_nodes: Mapping[int, str]) -> str:
    """Such as "Raft at N=12-40, WRBFT at N=60"."""
    runs = [(name, list(nodes)) for name, nodes in groupby(by_nodes, by_nodes.__getitem__)]
    return ", ".join(
        f"{name} at N={ns[0]}" + (f"-{ns[-1]}" if len(ns) > 1 else "") for name, ns in runs
    )


def _from_some_size(truths: Mapping[int, bool], evidence: str) -> Finding:
    """It holds if it is true at every N, or from some N up to the largest."""
    last_false = max((nodes for nodes, is_true in truths.items() if not is_true), default=0)
    later = [nodes for nodes in truths if nodes > last_false]
    return Finding(bool(later), evidence, f"N >= {later[0]}" if later and last_false else "")


def _pbft_is_highest(column: str) -> Callable[[Sequence[Row]], Finding]:
    def judge(rows: Sequence[Row]) -> Finding:
        highest = {n: max(each, key=each.__getitem__) for n, each in _series(rows, column).items()}
        return _from_some_size({n: p == "PBFT" for n, p in highest.items()}, _spans(highest))

    return judge


def _wrbft_is_below(column: str, *others: str) -> Callable[[Sequence[Row]], Finding]:
    def judge(rows: Sequence[Row]) -> Finding:
        series = _series(rows, column, (WRBFT, *others))
        ratios = {n: each[WRBFT] / min(each[p] for p in others) for n, each in series.items()}
        return _from_some_size({n: ratio < 1 for n, ratio in ratios.items()}, _ends(ratios))

    return judge


def _ends(ratios: Mapping[int, float]) -> str:
    return ", ".join(f"{ratios[n]:.2f}x at N={n}" for n in (min(ratios), max(ratios)))


def _crossing_at_80(rows: Sequence[Row]) -> Finding:
    fastest = {n: min(e, key=e.__getitem__) for n, e in _series(rows, _LATENCY).items()}
    below = {name for nodes, name in fastest.items() if nodes <= _ABOUT_80[0]}
    above = {name for nodes, name in fastest.items() if nodes >= min(_ABOUT_80[1], max(fastest))}
    return Finding(below == {"Raft"} and above == {WRBFT}, _spans(fastest))


def _highest_throughput(rows: Sequence[Row]) -> Finding:
    best = {n: max(e, key=e.__getitem__) for n, e in _series(rows, "throughput_tps").items()}
    return _from_some_size({n: name == WRBFT for n, name in best.items()}, _spans(best))


def _energy_near_raft(rows: Sequence[Row]) -> Finding:
    ratios = {n: each[WRBFT] / each["Raft"] for n, each in _series(rows, "energy_j").items()}
    return _from_some_size({n: 1 < r <= _JUST_ABOVE for n, r in ratios.items()}, _ends(ratios))


def _best_k(rows: Sequence[Row]) -> Finding:
    """The curves are flat near their best, so a K inside the best one's intervals ties with it."""
    fastest = min(rows, key=lambda row: row[_LATENCY])
    peak = max(rows, key=lambda row: row["throughput_tps"])
    tied = [
        row["groups"]
        for row in rows
        if row[_LATENCY] <= fastest[_LATENCY] + fastest[_LATENCY + CI]
        and row["throughput_tps"] >= peak["throughput_tps"] - peak["throughput_tps" + CI]
    ]
    others = [str(groups) for groups in tied if not 8 <= groups <= 10]
    return Finding(
        len(others) < len(tied),
        f"fastest K={fastest['groups']}, peak throughput K={peak['groups']}",
        f"tied with K={', '.join(others)}" if others else "",
    )


def _messages(tables: Tables) -> dict[str, Finding]:
    rows = select([*tables["by_nodes"], *tables["by_groups"]], protocol=WRBFT)
    terms = np.array([(row["groups"], row["nodes"] / row["groups"], 1) for row in rows])
    findings = {}
    for name, column in (("the busiest node", "busiest_messages"), ("all nodes", "messages")):
        counts = np.array([row[column] for row in rows])
        fit = np.linalg.lstsq(terms, counts)[0]
        r_squared = 1 - np.var(counts - terms @ fit) / np.var(counts)
        evidence = f"{fit[0]:.1f} K + {fit[1]:.1f} N/K {fit[2]:+.0f}, R² = {r_squared:.2f}"
        if column == "messages":
            each = [row[column] / row["nodes"] for row in rows]
            evidence += f"; it is {min(each):.0f} N to {max(each):.0f} N"
        findings[name] = Finding(bool(r_squared >= _GOOD_FIT), evidence)
    return findings


def _eq_11(tables: Tables) -> dict[str, Finding]:
    rows = [*tables["tolerance_by_groups"], *tables["tolerance_by_nodes"]]
    findings = {}
    for name, column in (
        ("crashes that fall just so", "crash_best"),
        ("crashes at random", "crash_random"),
        ("crashes anywhere", "crash_worst"),
        ("Byzantine nodes anywhere", "byzantine_worst"),
    ):
        met = [row for row in rows if row[column] >= row["eq_11"]]
        odd = [row for row in rows if row["nodes"] // row["groups"] % 2]
        holds = all(row in met for row in odd)
        proviso = "" if len(met) == len(rows) else "groups of odd size"
        findings[name] = Finding(holds, f"met by {len(met)} of {len(rows)} shapes", proviso)
    return findings


def _rate_falls_with_k(tables: Tables) -> dict[str, Finding]:
    findings = {}
    for name, column in (("eq. 11 itself", "eq_11"), ("the crashes guaranteed", "crash_worst")):
        rates = [row[column] / row["nodes"] for row in tables["tolerance_by_groups"]]
        evidence = f"{rates[0]:.0%} at K=1, {rates[-1]:.0%} at K=N, lowest {min(rates):.0%}"
        findings[name] = Finding(all(a >= b for a, b in pairwise(rates)), evidence)
    return findings


def _above_double_layer(tables: Tables) -> dict[str, Finding]:
    rows, findings = tables["tolerance_by_nodes"], {}
    for name, kind in (("crashes at random", "crash"), ("Byzantine nodes at random", "byzantine")):
        pairs = {r["nodes"]: (r[f"{kind}_random"], r["double_layer_random"]) for r in rows}
        evidence = "{} against {} at N={}".format(*pairs[max(pairs)], max(pairs))
        findings[name] = _from_some_size({n: a > b for n, (a, b) in pairs.items()}, evidence)
    return findings


def _a_third_malicious(tables: Tables) -> dict[str, Finding]:
    rows, findings = tables["tolerance_by_groups"], {}
    for name, row in (("K=N", rows[-1]), ("K=4", select(rows, groups=4)[0])):
        evidence = f"{row['byzantine_worst']} of {row['nodes']} nodes guaranteed"
        findings[name] = Finding(row["byzantine_worst"] >= (row["nodes"] - 1) // 3, evidence)
    return findings


def _findings(tables: Tables) -> Iterator[tuple[str, Mapping[str, Finding]]]:
    def under_each(
        judge: Callable[[Sequence[Row]], Finding], table: str = "by_nodes"
    ) -> dict[str, Finding]:
        return {each: judge(select(tables[table], condition=each)) for each in CONDITIONS}

    grouped = tables["by_groups"][0]["nodes"]
    yield "PBFT is slowest", under_each(_pbft_is_highest(_LATENCY))
    yield "Raft is fastest below about 80 nodes, and WRBFT above", under_each(_crossing_at_80)
    yield "WRBFT is faster than Raft", under_each(_wrbft_is_below(_LATENCY, "Raft"))
    yield (
        "WRBFT is faster than SBFT and HotStuff",
        under_each(_wrbft_is_below(_LATENCY, "SBFT", "HotStuff")),
    )
    yield "WRBFT has the highest throughput", under_each(_highest_throughput)
    yield f"K of 8 to 10 is best (N={grouped})", under_each(_best_k, "by_groups")
    yield "PBFT uses the most energy", under_each(_pbft_is_highest("energy_j"))
    yield "WRBFT's energy is just above Raft's (1 to 1.25x)", under_each(_energy_near_raft)
    yield (
        "WRBFT sends fewer messages than either PBFT",
        under_each(_wrbft_is_below("messages", "PBFT", DOUBLE_LAYER)),
    )
    yield "Messages grow as O(K) + O(N/K)", _messages(tables)
    yield "N/2 - K/6 - 1/3 faults are tolerated (eq. 11)", _eq_11(tables)
    yield "The rate tolerated falls as K grows, from 50% to 33%", _rate_falls_with_k(tables)
    yield "More faults are tolerated than by double-layer PBFT", _above_double_layer(tables)
    yield "A third of the nodes may be malicious", _a_third_malicious(tables)


def verdict(findings: Mapping[str, Finding]) -> str:
    held = {name: each.proviso for name, each in findings.items() if each.holds}
    if not held:
        return "does not hold"
    if len(held) == len(findings) and not any(held.values()):
        return "holds"
    cases = (f"{name} ({proviso})" if proviso else name for name, proviso in held.items())
    return "holds for: " + "; ".join(cases)


def judge_claims(tables: Tables) -> list[Row]:
    return [
        {
            "claim": claim,
            "verdict": verdict(findings),
            "evidence": ". ".join(f"{name}: {each.evidence}" for name, each in findings.items()),
        }
        for claim, findings in _findings(tables)
    ]
