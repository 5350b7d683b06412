"""What every reader stands on: options, text, rows, and how names and values are spelled.

It may import `errors`, and nothing else of `files`.
"""
