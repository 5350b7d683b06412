"""The demo, from the first key to the last audit."""

import time
from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from wrbft.demo.ledgers import examine
from wrbft.demo.replacement import replace_unit
from wrbft.demo.story import SharingWorkload
from wrbft.demo.traffic import Traffic
from wrbft.demo.workload import LogWorkload, Say, Workload
from wrbft.files import Record
from wrbft.home import Placement, create_cluster
from wrbft.net import LocalCluster
from wrbft.planning import Plan


async def run_demo(
    plan: Plan, records: Sequence[Record], application: str, folder: Path, say: Say
) -> dict[str, Any]:
    """Run it in `folder`, and return the report. All is well if its `problems` are empty."""
    started_s = time.monotonic()
    homes = create_cluster(folder, Placement.from_plan(plan), application=application)
    genesis = homes[0].genesis
    workload: Workload = (
        SharingWorkload(genesis, records, folder, say)
        if application == "sharing"
        else LogWorkload(genesis, records)
    )
    say(f"Starting the RSUs: processes {len(homes)}, groups {len(genesis.groups)}")
    async with aclosing(workload), LocalCluster(folder) as cluster:
        first_leaders = await cluster.leaders()
        say("  leaders: " + ", ".join(node for _, node in sorted(first_leaders.items())))
        await workload.before()
        traffic = Traffic(cluster, workload, say)
        outage = await traffic.run()
        replaced = await replace_unit(cluster, outage.node, say) if len(homes) > 1 else None
        homes = list(cluster.homes.values())
        story = await workload.after()
        leaders = await cluster.leaders()
        await cluster.converged()
        statuses = {node: cluster.exit_status(node) for node in cluster.ids}
        await cluster.stop()
        problems = [
            f"{node} {'stopped by itself' if status is not None else 'did not stop cleanly'}"
            for node, status in statuses.items()
            if status is not None or cluster.exit_status(node) != 0
        ]
    say("Stopped the nodes; auditing every ledger from genesis")
    findings = examine(homes, [each.transaction for each in workload.outgoing])
    latencies_s = sorted(traffic.latencies_s)
    return {
        "application": application,
        "nodes": len(homes),
        "groups": len(genesis.groups),
        "members": [[genesis.members[i].id for i in group] for group in genesis.groups],
        "first_leaders": [node for _, node in sorted(first_leaders.items())],
        "leaders": [node for _, node in sorted(leaders.items())],
        "killed": asdict(outage),
        "replaced": asdict(replaced) if replaced else None,
        "submitted": len(records),
        "final": findings.final,
        "at_nearest": traffic.at_nearest,
        "repeats": findings.repeats,
        "blocks": findings.blocks,
        "records_per_s": len(records) / traffic.seconds,
        "latency_ms": {
            f"p{share}": 1000 * latencies_s[len(latencies_s) * share // 100] for share in (50, 99)
        },
        "heads": findings.heads,
        "sharing": story or None,
        "homes": {home.member.id: str(home.path) for home in homes},
        "seconds": time.monotonic() - started_s,
        "problems": problems + findings.problems,
    }
