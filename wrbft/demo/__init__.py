"""`wrbft demo`: a real cluster, real records, a killed leader and an audit. Nothing is public.

It may import `sharing`, `net` and what lies below them.
"""
