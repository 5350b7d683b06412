"""Who the nodes are: the genesis, the rosters that follow it, and the changes between them.

It may import `base`, `codec` and `crypto`.
"""
