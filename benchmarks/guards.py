"""How the guards' cost grows with the input: ``python -m benchmarks.guards``.

Each ratio compares two cases from this one run. For bodies, about ten is linear.
"""

import io
import json
import platform
import time
import tracemalloc
from urllib.parse import urlencode

import wsgisec

FIELDS = 90  # ten times as many are still under the limit of 1,000 parts
TEXT = "An ordinary sentence, where a < b & prices are in €. " * 2
ROUNDS, SECONDS = 15, 0.05


def application(environ, start_response):
    start_response("200 OK", [])
    return []


def form(count):
    return "application/x-www-form-urlencoded", urlencode({f"field{n}": TEXT for n in range(count)})


def document(count):
    return "application/json", json.dumps({"items": [{"line": n, "note": TEXT} for n in range(count)]})


def multipart(count):
    head = "--boundary\r\nContent-Disposition: form-data; name="
    parts = [f'{head}"field{n}"\r\n\r\n{TEXT}\r\n' for n in range(count)]
    parts.append(f'{head}"file"; filename="notes.txt"\r\n\r\n{TEXT * 10 * count}\r\n')
    return "multipart/form-data; boundary=boundary", "".join(parts) + "--boundary--\r\n"


def request(content_type="", body="", **config):
    """A function that sends this request through the standard stack."""
    app = wsgisec.protect(application, {"rule": [{"path": "/", "public": True}], **config})
    data = body.encode()
    environ = {
        "REQUEST_METHOD": "POST" if data else "GET",
        "PATH_INFO": "/",
        "REMOTE_ADDR": "10.0.4.1",
        "CONTENT_TYPE": content_type,
        "CONTENT_LENGTH": str(len(data) or ""),
    }

    def start_response(status, headers):
        if status != "200 OK":
            raise SystemExit(f"the request was refused: {status}")

    return lambda: list(app(environ | {"wsgi.input": io.BytesIO(data)}, start_response))


def firewall(count):
    """No two of the ranges touch, so none are merged."""
    return request(firewall={"allow": [f"10.{n // 128}.{n % 128 * 2}.0/24" for n in range(count)]})


def microseconds(*cases):
    """Each case's best round. They take turns, so that a busy moment falls on all alike."""
    rounds = [[one_round(send) for send in cases] for _ in range(ROUNDS)]
    return [min(times) * 1e6 for times in zip(*rounds, strict=True)]


def one_round(send):
    count, start = 0, time.process_time()
    while (elapsed := time.process_time() - start) < SECONDS:
        for _ in range(10):
            send()
        count += 10
    return elapsed / count


def peak_kib(send):
    tracemalloc.start()
    send()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1024


def show(what, unit, small, large):
    print(f"{what:<38}{small:>10,.1f}{large:>12,.1f} {unit:<4}{large / small:>7.2f}x")


def main():
    print(f"Python {platform.python_version()} on {platform.machine()}; processor time per request\n")
    print(f"{'':<38}{'usual':>10}{'ten times':>12}")
    for name, make in (("form", form), ("JSON", document), ("multipart", multipart)):
        bodies = [make(FIELDS), make(10 * FIELDS)]
        cases = [request(*body) for body in bodies]
        show(f"{name}, size", "KiB", *(len(text.encode()) / 1024 for _, text in bodies))
        show(f"{name}, time", "µs", *microseconds(*cases))
        show(f"{name}, peak memory", "KiB", *map(peak_kib, cases))
    print()
    show("firewall, 10 and 10,000 ranges, time", "µs", *microseconds(firewall(10), firewall(10_000)))


if __name__ == "__main__":
    main()
