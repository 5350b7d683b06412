"""What a node serves over HTTP: routes, metrics and the live page.

It may import `host` and `links`.
"""
