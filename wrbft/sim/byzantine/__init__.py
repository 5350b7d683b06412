"""Byzantine seats: unmodified nodes with tampered traffic, and an attacker with their keys.

It may import `core` and the simulator's cluster and hosts.
"""
