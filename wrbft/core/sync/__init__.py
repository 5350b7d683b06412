"""Keeping up with the others: presence, the directory of leaders, and catch-up.

It may import `group`, `chain`, `epochs` and `base`.
"""
