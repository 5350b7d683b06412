"""What rows mean: which column plays which role, and the positions and times in them.

It may import `base` and `formats`.
"""
