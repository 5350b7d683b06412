"""The master chain: blocks, what makes one final, and the state they lead to.

It may import `epochs` and `base`, and knows neither layer.
"""
