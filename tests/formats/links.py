"""A TCP link's reader, fed by hand with what TLS would have decrypted."""

import ssl

from wrbft.net.links.link import Kind, Link, greeting

_CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)


class _Messages(list):
    def opened(self, link):
        pass

    def framed(self, link, kind, content):
        if kind == Kind.MESSAGE:
            self.append(content)


def read_link(chain_id, chunks):
    """Return the link that read these pieces of a stream, and the messages that it delivered."""
    messages = _Messages()
    link = Link(_CONTEXT, memoryview(b""), greeting(chain_id), {b"certificate": 1}, messages)
    link.secured(b"certificate")
    for chunk in chunks:
        if not link.closed.is_set():
            link.received(chunk)
    return link, messages
