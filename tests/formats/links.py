"""A TCP link's reader, fed by hand with what TLS would have decrypted."""

import ssl

from wrbft.net.links.link import Holder, Kind, Link, greeting

_CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)


def read_link(chain_id, chunks):
    """Return the link that read these pieces of a stream, and the messages that it delivered."""
    messages = []

    def framed(_, kind, content):
        if kind == Kind.MESSAGE:
            messages.append(content)

    holder = Holder(lambda _: None, framed)
    link = Link(_CONTEXT, memoryview(b""), greeting(chain_id), {b"certificate": 1}, holder)
    link.secured(b"certificate")
    for chunk in chunks:
        if not link.closed.is_set():
            link.received(chunk)
    return link, messages
