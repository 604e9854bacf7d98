"""A loopwire worker with nothing but the standard library. It ends when its input does."""
import itertools, json, statistics, sys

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
    return len(body)

def describe(numbers):
    write("Interop-Rpc-Class: LogMessage", {"message": f"describing {len(numbers)} numbers", "level": "info"})
    return {"mean": statistics.mean(numbers), "median": statistics.median(numbers)}

def primes(_):
    return (n for n in itertools.count(2) if all(n % d for d in range(2, int(n**0.5) + 1)))

HANDLERS = {"describe": describe, "primes": primes, "loopwire.ping": lambda _: None}
streams = {}  # By request id: the iterator, and the items and bytes that may still be sent.

def produce(request, credit):
    stream = streams[request]
    stream[1:] = [left + int(more) for left, more in zip(stream[1:], credit.split())]
    for item in stream[0] if min(stream[1:]) > 0 else ():
        stream[1] -= 1
        stream[2] -= write(f"Interop-Rpc-Class: loopwire.item\nLoopwire-Request: {request}", item)
        if min(stream[1:]) <= 0:
            break
    if min(stream[1:]) > 0:
        del streams[request]
        write(f"Interop-Rpc-Id: {request}\nLoopwire-Stream: end", None)

for headers, body in iter(read, {}):
    name, request = headers.get("interop-rpc-class"), headers.get("interop-rpc-id") or headers.get("loopwire-request")
    try:
        if "interop-rpc-id" in headers:
            result = HANDLERS[name](json.loads(body or "null"))
            if "loopwire-stream" in headers and hasattr(result, "__next__"):
                streams[request] = [result, 0, 0]
                produce(request, headers["loopwire-stream"])
            else:
                write(f"Interop-Rpc-Id: {request}", result)
        elif name == "loopwire.credit" and request in streams:
            produce(request, headers["loopwire-stream"])
        elif name == "loopwire.cancel":  # Any other event needs no answer.
            streams.pop(request, None)
    except Exception as error:
        streams.pop(request, None)
        write(f"Interop-Rpc-Id: {request}\nInterop-Error: {error!r}", None)
