"""For a node that the chain's window has left behind: the state at a recent height, from peers.

`service` joins the `server`, with its `leases`, and the reader's three stages: `survey`,
`fetcher` and `replay`. It may import `sync`, `chain`, `epochs` and `base`.
"""
