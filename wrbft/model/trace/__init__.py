"""Decides whether recorded runs are behaviours of the specifications.

It may import `model` and `core` and what lies below them.
"""

from wrbft.model.trace.checking import check_traces

__all__ = ["check_traces"]
