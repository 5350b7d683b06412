"""Clusters behind slow links: real processes, and the simulator for large ones."""
