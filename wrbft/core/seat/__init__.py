"""The seat layer: BFT between groups (spec/Seat.tla). It sees its own group only as a log.

It may import `chain`, `epochs` and `base`.
"""
