"""The summary of `wrbft demo`, for a person."""

import shlex
from typing import Any

from wrbft.cli.output import printable, table


def summarise(result: dict[str, Any]) -> str:
    groups = zip(result["members"], result["first_leaders"], result["leaders"], strict=True)
    layout = table(
        ("group", "first leader", "last leader", "members"),
        ((i, first, last, ", ".join(members)) for i, (members, first, last) in enumerate(groups)),
    )
    latency, heads = result["latency_ms"], set(result["heads"].values())
    facts = [
        *_outage(result["killed"]),
        *_replacement(result["replaced"]),
        (
            "records",
            f"{result['final']:,} of {result['submitted']:,} final exactly once, "
            f"{result['at_nearest']:,} through their nearest RSU",
        ),
        ("blocks", f"{result['blocks']:,}"),
        ("rate", f"{result['records_per_s']:,.0f} records a second, the outage included"),
        ("latency", f"{latency['p50']:,.0f} ms at the median, {latency['p99']:,.0f} ms at p99"),
        *_story(result["sharing"]),
        *(
            ("left out", _left_out(*each))
            for each in result["files"].items()
            if each[1]["left_out"]
        ),
        ("audit", f"{len(result['heads'])} of {result['nodes']} ledgers pass"),
        *(("head", head) for head in sorted(heads)),
    ]
    if result["homes"]:
        home = next(iter(result["homes"].values()))
        facts.append(("kept", f"try: wrbft verify {shlex.quote(home)}"))
    facts += [("WRONG", problem) for problem in result["problems"]]
    if not result["problems"]:
        facts.append(("result", f"all nodes share that one head ({result['seconds']:.1f} s)"))
    return "\n".join(["", layout, "", *(printable(f"{name:10}{fact}") for name, fact in facts)])


def _outage(killed: dict[str, Any]) -> list[tuple[str, str]]:
    if killed["successor"]:
        cover = f"{killed['successor']} took over in {killed['elected_s']:.2f} s"
    else:
        cover = "the chain waited" if killed["chain_waited"] else "the other groups carried on"
    return [
        (
            "kill",
            f"{killed['node']}, leader of group {killed['group']}, "
            f"with {killed['final_before']:,} records final",
        ),
        (
            "recovery",
            f"{cover}; new records were final after {killed['resumed_s']:.2f} s; "
            f"it was back after {killed['restarted_s']:.2f} s",
        ),
    ]


def _replacement(replaced: dict[str, Any] | None) -> list[tuple[str, str]]:
    if replaced is None:
        return []
    fact = "{node} has new keys from epoch {epoch} on, and was a member again in {seconds:.2f} s"
    return [("replaced", fact.format(**replaced))]


def _story(story: dict[str, Any] | None) -> list[tuple[str, str]]:
    if story is None:
        return []
    model = story["model"]
    return [
        ("sharing", f"providers: {story['vehicles']:,}; read under a grant: {story['shared']:,}"),
        ("refused", "; ".join(story["refused"])),
        (
            "model",
            f"off by {model['error']:.2f} m/s on {model['held_out']:,} held-out records; "
            f"a plain average by {model['average_error']:.2f} (RMSE)"
            if model
            else "none: too few records have a speed",
        ),
    ]


def _left_out(kind: str, file: dict[str, Any]) -> str:
    reasons = "; ".join(f"{row['reason']}: {row['count']:,}" for row in file["left_out_rows"])
    return f"{file['left_out']:,} of the {kind} file's rows ({reasons})"
