"""What is signed, sealed and stored: keys, scopes, acts, records and the model.

It may import `core` and `files`, and no other part of `sharing`.
"""
