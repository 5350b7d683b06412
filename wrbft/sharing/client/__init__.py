"""The parties that talk to RSUs: vehicles, requesters and the authority.

It may import `sharing.chain`, `sharing.formats`, `net` and what lies below.
"""
