"""What every room of the core uses: the clock, settings, quorums and the signature scheme's shape.

It may import `limits` and `crypto`.
"""
