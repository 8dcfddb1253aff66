"""What the benchmarks share: a core for the proxy, another for all the rest, and wrk."""

import json
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

from support.processes import BINARY, Postgres, Process, Proxy, free_port, listens

PROXY_CORE, OTHER_CORE = sorted(os.sched_getaffinity(0))[:2]
Pin = Callable[[], None] | None
BORN = "2026-01-01T00:00:00Z"
KIB_OF_JSON = json.dumps({"error": False, "data": "x" * 996})
SESSION = {"id": "$1", "user_id": "$http_x_user_id", "agent_id": "ns__NS__agent", "created_at": BORN}
# Just enough of kagent: every session exists, and everything else is 1 KiB.
KAGENT = f"""
    default_type application/json; client_max_body_size 0;
    location = /allow {{ return 204; }}
    location ~ ^/api/sessions/([^/]+)$ {{ return 200 '{json.dumps({"data": {"session": SESSION}})}'; }}
    location /api/sessions/agent/ {{ return 200 '{{"error": false, "data": []}}'; }}
    location / {{ return 200 '{KIB_OF_JSON}'; }}
"""
REPORT = """
function done(summary, latency)
  local e = summary.errors
  io.write(string.format("RESULT %d %d %d %d %d\\n", summary.requests, summary.duration,
    latency:percentile(50), latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end
"""


def on_proxy_core() -> None:
    os.sched_setaffinity(0, {PROXY_CORE})


def resident_mib(pid: int, kind: str = "VmRSS") -> float:
    return int(re.findall(rf"{kind}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def spread(ratios: list[float]) -> str:
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def table(heads: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    heads = list(heads)
    for row in (heads, ["---"] * len(heads), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


@dataclass
class Target:
    port: int
    pid: int

    @classmethod
    def of(cls, proxy: Any) -> "Target":
        return cls(proxy.port, proxy.process.pid)


@dataclass
class Load:
    path: str
    headers: dict[str, str] = field(default_factory=dict)
    lua: str = ""


@dataclass
class Result:
    rate: float
    cpu_us: float
    p50_ms: float
    p99_ms: float
    rss_mib: float
    requests: int


class Rig(ExitStack):
    def start(self) -> None:
        os.sched_setaffinity(0, {OTHER_CORE})
        self.directory = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="share-proxy-bench-")))
        self.postgres = self.enter_context(Postgres())
        self.postgres.stop()
        self.postgres.start("--fsync=on")
        self.backend = self.nginx(KAGENT, pin=None).port

    def serve(self, command: list[str], port: int, pin: Pin = on_proxy_core) -> Target:
        server = Process(command, preexec_fn=pin)
        self.callback(server.process.wait)
        self.callback(server.process.kill)
        server.wait_until(lambda: listens(port))
        return Target(port, server.process.pid)

    def nginx(self, server: str, upstreams: str = "", pin: Pin = on_proxy_core, listen: str = "") -> Target:
        port = free_port()
        settings = self.directory / f"nginx-{port}.conf"
        paths = "".join(f"{kind}_temp_path tmp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        settings.write_text(
            f"daemon off; master_process off; pid {port}.pid; events {{ worker_connections 4096; }}"
            f"http {{ access_log off; keepalive_requests 1000000000; {paths} {upstreams}"
            f"server {{ listen 127.0.0.1:{port} {listen}; {server} }} }}",
            encoding="latin-1",
        )
        return self.serve(["nginx", "-e", "stderr", "-p", str(self.directory), "-c", str(settings)], port, pin)

    def proxy(
        self,
        *flags: str,
        database: str = "",
        backend: int = 0,
        kind: str = "kagent",
        pin: Pin = on_proxy_core,
        binary: str = BINARY,
    ) -> Any:
        """share-proxy with its defaults. On one core those give it one worker."""
        upstream = ["--backend", kind, "--upstream", f"http://127.0.0.1:{backend or self.backend}"]
        database = database or self.postgres.new_database()
        return self.enter_context(Proxy(*upstream, "--database-url", database, *flags, binary=binary, preexec_fn=pin))

    def measure(self, target: Target, load: Load, seconds: int, connections: int = 32) -> Result:
        script = self.directory / f"load-{target.port}.lua"
        script.write_text(load.lua + REPORT)
        command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "-s", str(script)]
        command += [f"-H{name}: {value}" for name, value in load.headers.items()]
        before = cpu_seconds(target.pid)
        output = subprocess.check_output([*command, f"http://127.0.0.1:{target.port}{load.path}"], text=True)
        requests, microseconds, p50, p99, errors = map(int, output.partition("RESULT")[2].split())
        if errors or not requests:
            raise SystemExit(f"{errors} of {requests} requests to {load.path} failed")
        cpu_us = (cpu_seconds(target.pid) - before) * 1e6 / requests
        return Result(requests * 1e6 / microseconds, cpu_us, p50 / 1000, p99 / 1000, resident_mib(target.pid), requests)


def user(name: str) -> dict[str, str]:
    return {"X-User-Id": name}


def link(proxy: Any, owner: dict[str, str], session: str = "s") -> dict[str, str]:
    """The header of a new read-write link."""
    answer = proxy.http.post(f"/api/sessions/{session}/shares", headers=owner, json={"read_only": False})
    return {"X-Share-Token": answer.raise_for_status().json()["data"]["token"]}
