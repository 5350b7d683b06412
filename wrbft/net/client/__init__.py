"""Asking nodes over HTTP: the client, and the survey of a cluster.

It may import `core` and `home`, and none of the other rooms of `net`.
"""
