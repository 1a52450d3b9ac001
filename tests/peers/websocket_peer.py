"""A WebSocket server or client.

`serve` prints its port and echoes until its input closes. `call ADDRESS` checks the echo.
"""

import asyncio
import sys
from typing import Any

import websockets

LARGE = bytes(range(256)) * 3000


async def echo(socket: Any) -> None:
    """Send every message back."""
    async for message in socket:
        await socket.send(message)


async def serve() -> None:
    """Serve on any free port of the loopback interface."""
    async with websockets.serve(echo, "127.0.0.1", 0, subprotocols=["chat"]) as server:
        print(server.sockets[0].getsockname()[1], flush=True)
        await asyncio.to_thread(sys.stdin.read)


async def call(address: str) -> None:
    """Exchange messages, close, and print the subprotocol and the code of the close."""
    url = f"ws://{address}/"
    async with websockets.connect(url, subprotocols=["chat"], compression=None) as socket:
        for message in ("text", LARGE, "more"):
            await socket.send(message)
            assert await socket.recv() == message
        await (await socket.ping())
    print(socket.subprotocol, socket.close_code)


if __name__ == "__main__":
    asyncio.run(serve() if sys.argv[1] == "serve" else asyncio.wait_for(call(sys.argv[2]), 30))
