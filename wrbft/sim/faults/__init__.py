"""What befalls honest nodes: their machines, their links, their applications and their roster.

It may import `core` and the simulator's cluster and hosts.
"""
