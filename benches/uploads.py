"""Peak memory of the proxy while visitors upload large messages at once. Run by scripts/bench. Linux only."""

import argparse
import json
import re
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx

MIB = 1 << 20
BUDGET_MIB = 40


class Sink(BaseHTTPRequestHandler):
    """An agent that reads a message and answers with the end of it."""

    protocol_version = "HTTP/1.1"

    def do_POST(self) -> None:
        left, tail = int(self.headers["Content-Length"]), b""
        while left:
            chunk = self.rfile.read(min(left, MIB))
            left, tail = left - len(chunk), (tail + chunk[-80:])[-80:]
        answer = json.dumps({"result": {"contextId": "s", "tail": tail.decode()}}).encode()
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(answer), answer))

    def log_message(self, format: str, *args: object) -> None:
        pass


def message(size: int) -> bytes:
    parts = [{"raw": "QUJD" * (size // 4)}]
    return json.dumps({"method": "SendMessage", "params": {"message": {"contextId": "s", "parts": parts}}}).encode()


def measure(proxy: subprocess.Popen[bytes], url: str, uploads: int, size: int) -> None:
    def peak() -> float:
        return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{proxy.pid}/status").read_text())[0]) / 1024

    client = httpx.Client(base_url=url, trust_env=False, timeout=120, headers={"X-User-Id": "alice"})
    client.post("/", content=message(0)).raise_for_status()
    token = client.post("/api/sessions/s/shares", json={"read_only": False}).json()["data"]["token"]
    client.headers.update({"X-User-Id": "bob", "X-Share-Token": token})
    body = message(size)
    print(f"at rest: {peak():.1f} MiB")

    def upload(chunked: bool) -> None:
        content = (body[at : at + MIB] for at in range(0, len(body), MIB)) if chunked else body
        if '"initiated_by":"bob"' not in client.post("/", content=content).json()["result"]["tail"]:
            raise SystemExit("an upload arrived without attribution")

    for chunked in (False, True):
        started = time.monotonic()
        with ThreadPoolExecutor(uploads) as pool:
            list(pool.map(upload, [chunked] * uploads))
        kind = "chunked" if chunked else "known length"
        print(f"{uploads} x {size // MIB} MiB, {kind}: peak {peak():.1f} MiB, {time.monotonic() - started:.1f} s")
    if peak() >= BUDGET_MIB:
        raise SystemExit(f"the peak is over the budget of {BUDGET_MIB} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--uploads", type=int, default=16)
    parser.add_argument("--mib", type=int, default=20)
    args = parser.parse_args()

    Sink.disable_nagle_algorithm = True
    ThreadingHTTPServer.request_queue_size = 128
    sink = ThreadingHTTPServer(("127.0.0.1", 0), Sink)
    threading.Thread(target=sink.serve_forever, daemon=True).start()
    with tempfile.TemporaryDirectory() as data:
        command = [args.binary, "serve", "--upstream", f"http://127.0.0.1:{sink.server_port}", "--data-dir", data]
        command += ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as proxy:
            try:
                listen = next(event["listen"] for event in map(json.loads, proxy.stderr or []) if "listen" in event)
                measure(proxy, f"http://{listen}", args.uploads, args.mib * MIB)
            finally:
                proxy.terminate()
                proxy.communicate()


if __name__ == "__main__":
    main()
