"""The cloud: a requester that keeps the speeds it was granted and fits a model to them.

It may import every other part of `sharing`.
"""
