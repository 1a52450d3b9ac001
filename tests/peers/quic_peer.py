"""An HTTP/3 origin or client, on aioquic.

`serve` prints its port and serves until its input closes: `GET /SIZE` gets that many known bytes,
and any other request the digest of its body. `call ADDRESS [SIZE]` checks both. Meanwhile it
updates its keys and changes its port.
"""

import asyncio
import datetime
import hashlib
import random
import sys
from typing import Any

from aioquic.asyncio.protocol import QuicConnectionProtocol
from aioquic.asyncio.server import serve
from aioquic.h3.connection import H3_ALPN, H3Connection
from aioquic.h3.events import DataReceived, HeadersReceived
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec


def known_bytes(size: int) -> bytes:
    """Return the same bytes for the same size."""
    return random.Random(size).randbytes(size)


class Message:
    """What has come on one stream."""

    def __init__(self) -> None:
        self.fields: dict[bytes, bytes] = {}
        self.digest = hashlib.sha256()
        self.size = 0
        self.start = b""
        self.ended = asyncio.Event()


class Peer(QuicConnectionProtocol):
    """Either end of a connection."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.http = H3Connection(self._quic)
        self.messages: dict[int, Message] = {}

    def quic_event_received(self, event: Any) -> None:
        """Gather messages. A server answers each that is whole."""
        for part in self.http.handle_event(event):
            if not isinstance(part, HeadersReceived | DataReceived):
                continue
            message = self.messages.setdefault(part.stream_id, Message())
            if isinstance(part, HeadersReceived):
                message.fields.update(part.headers)
            else:
                message.digest.update(part.data)
                message.size += len(part.data)
                message.start = (message.start + part.data[:32])[:32]
            if part.stream_ended:
                message.ended.set()
                if not self._quic.configuration.is_client:
                    self.answer(part.stream_id, self.messages.pop(part.stream_id))

    def answer(self, stream: int, request: Message) -> None:
        """Send known bytes, or the request's digest."""
        is_get = request.fields[b":method"] == b"GET"
        body = known_bytes(int(request.fields[b":path"][1:])) if is_get else request.digest.digest()
        self.http.send_headers(stream, [(b":status", b"200")])
        self.http.send_data(stream, body, end_stream=True)

    def ask(self, method: bytes, path: str, body: bytes) -> Message:
        """Send a request, and return its response as that arrives."""
        stream = self._quic.get_next_available_stream_id()
        head = [(b":method", method), (b":scheme", b"https"), (b":authority", b"a.test")]
        self.http.send_headers(stream, [*head, (b":path", path.encode())], end_stream=not body)
        if body:
            self.http.send_data(stream, body, end_stream=True)
        self.transmit()
        return self.messages.setdefault(stream, Message())


async def run_server() -> None:
    """Serve on any free port of the loopback interface."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "origin")])
    now = datetime.datetime.now(datetime.UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now.replace(2099, 1, 1))
    settings = QuicConfiguration(is_client=False, alpn_protocols=H3_ALPN, private_key=key)
    settings.certificate = builder.sign(key, hashes.SHA256())
    server = await serve("127.0.0.1", 0, configuration=settings, create_protocol=Peer)
    assert server._transport
    print(server._transport.get_extra_info("sockname")[1], flush=True)
    await asyncio.to_thread(sys.stdin.read)


async def call(address: str, size: int) -> None:
    """Download and upload, and say so if both were intact."""
    host, port = address.rsplit(":", 1)
    settings = QuicConfiguration(alpn_protocols=H3_ALPN, server_name="a.test", verify_mode=0)
    peer = Peer(QuicConnection(configuration=settings))
    loop = asyncio.get_running_loop()
    first, _ = await loop.create_datagram_endpoint(lambda: peer, local_addr=("0.0.0.0", 0))
    peer.connect((host, int(port)))
    await peer.wait_connected()
    body = known_bytes(size)
    download = peer.ask(b"GET", f"/{size}", b"")
    while download.size < size // 4:
        await peer.ping()
    peer.request_key_update()
    await peer.ping()
    await loop.create_datagram_endpoint(lambda: peer, local_addr=("0.0.0.0", 0))
    first.close()
    peer.change_connection_id()
    await peer.ping()
    await download.ended.wait()
    upload = peer.ask(b"PUT", "/", body)
    await upload.ended.wait()
    assert download.digest.digest() == upload.start == hashlib.sha256(body).digest()
    print(f"{download.size} bytes down and up")
    peer.close()


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        asyncio.run(run_server())
    else:
        total = int(sys.argv[3]) if len(sys.argv) > 3 else 2_000_000
        asyncio.run(asyncio.wait_for(call(sys.argv[2], total), 60 + total / 200_000))
