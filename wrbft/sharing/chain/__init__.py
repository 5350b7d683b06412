"""What every node runs: the application, its rules and its answers to queries.

It may import `sharing.formats`, `core` and what lies below.
"""
