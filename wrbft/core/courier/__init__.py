"""Moving large things, beneath the protocol, to which it is a network that delays and loses.

`courier` joins the parts. Sending: `cutting` takes payloads out of a message, `relays` says who
passes them to whom, and `jobs`, `uplink` and `gauge` pace them. Receiving: `receipts` answers,
`shelf` holds what has come, and `waiting` the messages that lack something. `survey` sums up what
was measured. It may import `base`, `codec` and `limits`.
"""
