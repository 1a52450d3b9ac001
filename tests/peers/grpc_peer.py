"""A gRPC server or client with all four call shapes, on plain bytes.

`serve` prints its port and runs until its input closes. `call ADDRESS` checks every shape.
"""

import queue
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc

TIMEOUT_SECONDS = 30
LARGE = bytes(range(256)) * 12_000


def echo(request: bytes, context: Any) -> bytes:
    """Answer with the request, and with a trailer."""
    if request == b"fail":
        context.abort(grpc.StatusCode.NOT_FOUND, "no such thing")
    context.set_trailing_metadata([("size", str(len(request)))])
    return request


def count(request: bytes, _context: Any) -> Iterator[bytes]:
    """Answer with as many messages as the request says."""
    return (b"%d" % number for number in range(int(request)))


def join(requests: Iterator[bytes], _context: Any) -> bytes:
    """Answer with all the requests in one."""
    return b"".join(requests)


def shout(requests: Iterator[bytes], _context: Any) -> Iterator[bytes]:
    """Answer each request as it comes."""
    return (request.upper() for request in requests)


def health(request: bytes, context: Any) -> bytes:
    """Say that the server is serving and that `busy` is not, and know no other service."""
    service = request[2:]
    if service not in {b"", b"busy"}:
        context.abort(grpc.StatusCode.NOT_FOUND, "no such service")
    return b"\x08\x02" if service else b"\x08\x01"


def serve() -> None:
    """Serve on any free port of the loopback interface."""
    handlers = {
        "Echo": grpc.unary_unary_rpc_method_handler(echo),
        "Count": grpc.unary_stream_rpc_method_handler(count),
        "Join": grpc.stream_unary_rpc_method_handler(join),
        "Shout": grpc.stream_stream_rpc_method_handler(shout),
    }
    server = grpc.server(ThreadPoolExecutor(8))
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Test", handlers)])
    check = {"Check": grpc.unary_unary_rpc_method_handler(health)}
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler("grpc.health.v1.Health", check)]
    )
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(port, flush=True)
    sys.stdin.read()
    server.stop(0)


def call(address: str) -> None:
    """Make every kind of call, and print the name of each that went well."""
    channel = grpc.insecure_channel(address, options=[("grpc.enable_http_proxy", 0)])
    unary = channel.unary_unary("/Test/Echo")
    answer, outcome = unary.with_call(LARGE, timeout=TIMEOUT_SECONDS)
    assert answer == LARGE
    assert dict(outcome.trailing_metadata()) == {"size": str(len(LARGE))}
    calls = [unary.future(b"%d" % number, timeout=TIMEOUT_SECONDS) for number in range(300)]
    assert [int(each.result()) for each in calls] == list(range(300))
    print("unary")

    failure = unary.future(b"fail", timeout=TIMEOUT_SECONDS)
    assert (failure.code(), failure.details()) == (grpc.StatusCode.NOT_FOUND, "no such thing")
    print("error")

    numbers = channel.unary_stream("/Test/Count")(b"3000", timeout=TIMEOUT_SECONDS)
    assert [int(number) for number in numbers] == list(range(3000))
    print("server-streaming")

    parts = [LARGE[start : start + 1000] for start in range(0, len(LARGE), 1000)]
    assert channel.stream_unary("/Test/Join")(iter(parts), timeout=TIMEOUT_SECONDS) == LARGE
    print("client-streaming")

    words: queue.Queue[bytes] = queue.Queue()
    answers = channel.stream_stream("/Test/Shout")(iter(words.get, b""), timeout=TIMEOUT_SECONDS)
    for word in [b"one", b"two"] * 800:
        words.put(word)
        assert next(answers) == word.upper()
    words.put(b"")
    assert not list(answers)
    print("bidirectional")


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve()
    else:
        call(sys.argv[2])
