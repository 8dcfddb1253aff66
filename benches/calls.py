"""A visitor's calls to a plain agent: a message that is recorded, and a read over gRPC beside Envoy."""

import json
import re
import subprocess
from statistics import median
from typing import Any

import peers
from rig import Load, Rig, Target, cpu_seconds, link, spread, table, user

SERVICE = "/lf.a2a.v1.A2AService"
ANSWER: dict[str, object] = {"kind": "task", "id": "$request_id", "contextId": "$http_x_user_id"}
ANSWER |= {"status": {"state": "completed"}}
ANSWER |= {"artifacts": [{"artifactId": "a", "parts": [{"kind": "text", "text": "word " * 180}]}]}
JSON_AGENT = f"""
    default_type application/json;
    location /.well-known/ {{ return 404; }}
    location / {{ return 200 '{json.dumps({"id": 1, "result": ANSWER})}'; }}
"""
SESSIONS = 64
IN_TURN = """
local visits, count = {VISITS}, 0
function request()
  count = count + 1
  local visit = visits[count % #visits + 1]
  wrk.headers["X-Share-Token"] = visit[1]
  return wrk.format("POST", "/", wrk.headers, visit[2])
end"""


def field(number: int, content: bytes) -> bytes:
    """In protobuf, for up to 16 KiB."""
    size = len(content)
    return bytes([number << 3 | 2, *([size] if size < 128 else [size & 127 | 128, size >> 7])]) + content


def frame(message: bytes) -> bytes:
    return b"\0" + len(message).to_bytes(4) + message


def recorded_message(rig: Rig, rounds: int, seconds: int) -> None:
    agent = rig.nginx(JSON_AGENT, pin=None)
    proxy = rig.proxy(backend=agent.port, kind="a2a")
    visits = []
    for owner in (f"owner{number}" for number in range(SESSIONS)):
        call = peers.CALL.replace('"contextId": "s"', f'"contextId": "{owner}"')
        proxy.http.post("/", headers=user(owner), content=call).raise_for_status()
        [token] = link(proxy, user(owner), owner).values()
        visits.append(f'{{"{token}", [==[{call}]==]}}')
    load = Load("/", user("bob") | {"Content-Type": "application/json"}, IN_TURN.replace("VISITS", ",".join(visits)))
    # wrk leaves a turn unfinished on each connection, which the proxy then keeps asking the agent about.
    rig.measure(Target.of(proxy), load, 2, 1)
    added = median(
        rig.measure(Target.of(proxy), load, seconds, 1).p50_ms - rig.measure(agent, load, 1, 1).p50_ms
        for _ in range(rounds)
    )
    rate = median(rig.measure(Target.of(proxy), load, seconds).rate for _ in range(rounds))
    print(f"A recorded message: {added:.1f} ms added at p50 on one connection; {rate:,.0f} a second on 32")
    fsync = [str(rig.postgres.bin / "pg_test_fsync"), "-s", "1", "-f", str(rig.directory / "fsync")]
    with subprocess.Popen(fsync, stdout=subprocess.PIPE, text=True) as test:
        took = next(line for line in test.stdout or () if line.strip().startswith("fdatasync"))
        test.terminate()
    print(f"One fdatasync here: {took.split()[-2]} µs\n")


def grpc_agent(rig: Rig) -> int:
    """Every task is a finished one of 1 KiB."""
    artifact = field(1, b"a") + field(4, field(1, b"word " * 196))
    task = field(1, b"t") + field(2, b"s") + field(3, b"\x08\x03") + field(4, artifact)
    server = "default_type application/grpc; add_trailer grpc-status 0;"
    for method, message in (("GetTask", task), ("SendMessage", field(1, task))):
        escaped = re.sub(r"[\\']", r"\\\g<0>", frame(message).decode("latin-1"))
        server += f"location = {SERVICE}/{method} {{ return 200 '{escaped}'; }}"
    return rig.nginx(server, pin=None, listen="http2").port


def h2load(rig: Rig, target: Target, call: tuple[str, bytes], headers: dict[str, str], *limit: str) -> list[float]:
    """Calls a second, and µs of CPU for each."""
    body = rig.directory / "call"
    body.write_bytes(frame(call[1]))
    headers = headers | {"Content-Type": "application/grpc", "TE": "trailers"}
    command = ["h2load", *limit, "-d", str(body), *(f"-H{name}: {value}" for name, value in headers.items())]
    before = cpu_seconds(target.pid)
    output = subprocess.check_output([*command, f"http://127.0.0.1:{target.port}{SERVICE}/{call[0]}"], text=True)
    [rate], [done] = re.findall(r"([\d.]+) req/s,", output), re.findall(r"(\d+) succeeded", output)
    # A refusal is HTTP 200 too, but has no body.
    if int(re.findall(r"\((\d+)\) data", output)[0]) < 1000 * max(int(done), 1):
        raise SystemExit(f"calls failed:\n{output}")
    return [float(rate), (cpu_seconds(target.pid) - before) * 1e6 / int(done)]


def grpc_read(rig: Rig, rounds: int, seconds: int) -> None:
    port = grpc_agent(rig)
    proxy: Any = rig.proxy("--grpc-upstream", f"http://127.0.0.1:{port}", kind="a2a")
    message = field(1, b"m") + field(2, b"s") + b"\x20\x01" + field(5, field(1, b"Hello"))
    h2load(rig, Target.of(proxy), ("SendMessage", field(2, message)), user("alice"), "-n1")
    visitor, read = user("bob") | link(proxy, user("alice")), ("GetTask", field(2, b"t"))
    targets = {"visitor's gRPC read": Target.of(proxy), "Envoy": peers.envoy(rig, port, http_2=True)}
    results = [
        [h2load(rig, target, read, visitor, "-c4", "-m8", f"-D{seconds}") for target in targets.values()]
        for _ in range(rounds + 1)
    ][1:]
    rows = (
        [name, *(f"{median(it[at][column] for it in results):,.0f}" for column in (0, 1))]
        for at, name in enumerate(targets)
    )
    table(["", "calls/s", "CPU µs/call"], rows)
    ratios = [ours[0] / theirs[0] for ours, theirs in results]
    print(f"Against Envoy: {spread(ratios)}")


def run(rig: Rig, rounds: int, seconds: int) -> None:
    recorded_message(rig, rounds, seconds)
    grpc_read(rig, rounds, seconds)
