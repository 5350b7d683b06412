"""A node as a member of its group: its clients' pool, its copy of the log, and its office.

It joins the other rooms, and may import them all.
"""
