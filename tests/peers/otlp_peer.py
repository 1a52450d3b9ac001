"""Decodes the export on standard input with opentelemetry-proto, and prints its spans as JSON."""

import gzip
import json
import sys
from typing import Any

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest


def plain(attributes: Any) -> dict[str, Any]:
    found = {it.key: getattr(it.value, it.value.WhichOneof("value")) for it in attributes}
    assert len(found) == len(attributes), "an attribute is there twice"
    return {key: it.hex() if isinstance(it, bytes) else it for key, it in found.items()}


def main() -> None:
    body = sys.stdin.buffer.read()
    body = gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body
    request = ExportTraceServiceRequest.FromString(body)
    size = request.ByteSize()
    request.DiscardUnknownFields()
    assert request.ByteSize() == size, "a field is unknown"
    spans = [
        {
            "resource": plain(group.resource.attributes),
            "scope": scoped.scope.name,
            "trace": span.trace_id.hex(),
            "id": span.span_id.hex(),
            "parent": span.parent_span_id.hex(),
            "state": span.trace_state,
            "flags": span.flags,
            "name": span.name,
            "kind": span.SpanKind.Name(span.kind).removeprefix("SPAN_KIND_"),
            "start": span.start_time_unix_nano,
            "end": span.end_time_unix_nano,
            "failed": span.status.code == span.status.STATUS_CODE_ERROR,
            "attributes": plain(span.attributes),
        }
        for group in request.resource_spans
        for scoped in group.scope_spans
        for span in scoped.spans
    ]
    print(json.dumps(spans))


main()
