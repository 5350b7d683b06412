"""What a node writes and keeps, and how it starts from a snapshot: `python -m bench.disk`."""
