"""The core on an event loop: the running node, its pump and its chores.

`host` has the calls, on an `engine` that runs the `pump`. It may import `links`. It serves no HTTP,
though an observer asks its `sources` by it.
"""
