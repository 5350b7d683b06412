"""Links between nodes: what a transport must do, and the one over TLS.

It may import `core` and `home`, and none of the other rooms of `net`.
"""
