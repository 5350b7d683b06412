"""Who the nodes are: the genesis, and the rosters that follow it.

It may import `base`, `codec` and `crypto`.
"""
