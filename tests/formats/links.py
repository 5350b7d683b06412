"""A TCP link's reader, fed by hand with what TLS would have decrypted."""

import ssl

from wrbft.net.links.link import Link

_CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)


def read_link(chain_id, chunks):
    """Return the link that read these pieces of a stream, and the messages that it delivered."""
    messages, peers = [], {b"certificate": 1}
    link = Link(_CONTEXT, memoryview(b""), chain_id, peers, lambda _, data: messages.append(data))
    link.secured(b"certificate")
    for chunk in chunks:
        if not link.closed.is_set():
            link.received(chunk)
    return link, messages
