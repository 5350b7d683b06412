"""From a list of sites to groups, weights and the faults that they tolerate.

It may import `files`, `core` and what lies below them.
"""

from wrbft.planning.faults import FaultTolerance, Tolerance, fault_tolerance
from wrbft.planning.grouping import spread
from wrbft.planning.locator import Locator
from wrbft.planning.plan import Plan, make_plan, make_plan_by
from wrbft.planning.sample import sample_records, sample_sites
from wrbft.planning.weights import Shares

__all__ = [
    "FaultTolerance",
    "Locator",
    "Plan",
    "Shares",
    "Tolerance",
    "fault_tolerance",
    "make_plan",
    "make_plan_by",
    "sample_records",
    "sample_sites",
    "spread",
]
