"""Asking nodes over HTTP: a client of one node, two of a whole chain, and the survey of a cluster.

It may import `core` and `home`, and none of the other rooms of `net`.
"""
