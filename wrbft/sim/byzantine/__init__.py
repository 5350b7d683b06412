"""Byzantine seats and lying members: unmodified nodes with tampered traffic, and their keys.

It may import `core` and the simulator's cluster and hosts.
"""
