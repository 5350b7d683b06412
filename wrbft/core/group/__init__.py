"""The group layer: weighted Raft over opaque entries (spec/Group.tla).

It may import `base`, and knows nothing of seats, the chain or signatures.
"""
