"""A loopwire worker with nothing but the standard library. It ends when its input does."""
import json, statistics, sys

def read():
    headers = {}
    while line := sys.stdin.buffer.readline().strip():
        name, _, value = line.decode().partition(":")
        headers[name.lower()] = value.strip()
    body = sys.stdin.buffer.read(int(headers["content-length"]) + 1)[:-1] if headers else b""
    return headers and (headers, body)

def write(head, value):
    body = json.dumps(value, allow_nan=False).encode()
    head += f"\nContent-Type: application/json\nContent-Length: {len(body)}\n\n"
    sys.stdout.buffer.write(head.encode() + body + b"\n")
    sys.stdout.buffer.flush()

def describe(numbers):
    write("Interop-Rpc-Class: LogMessage", {"message": f"describing {len(numbers)} numbers", "level": "info"})
    return {"mean": statistics.mean(numbers), "median": statistics.median(numbers)}

HANDLERS = {"describe": describe, "loopwire.ping": lambda _: None}

for headers, body in iter(read, {}):
    if "interop-rpc-id" in headers:  # Anything else is an event, which needs no answer.
        reply = "Interop-Rpc-Id: " + headers["interop-rpc-id"]
        try:
            write(reply, HANDLERS[headers["interop-rpc-class"]](json.loads(body or "null")))
        except Exception as error:
            write(f"{reply}\nInterop-Error: {error!r}", None)
