"""What the store's rows mean. `contents` joins the group's `log`, the `shelf` of blocks with their
`index`, the `payloads` that both name, and the application's `state`.

None opens a file or a transaction. They may import `database`, `schema` and `core`.
"""
