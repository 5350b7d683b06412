"""The core on an event loop: the running node, its pump and its chores.

It may import `links`, and knows nothing of HTTP.
"""
