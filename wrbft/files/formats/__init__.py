"""Each format, turned into rows of named cells.

It may import `base`.
"""
