"""What idle streams cost, and how soon an agent's words reach a visitor, and a thousand viewers."""

import asyncio
import contextlib
import json
import re
import resource
import time
from types import SimpleNamespace
from typing import Any

from peers import CALL, nginx
from rig import BORN, Rig, link, resident_mib, user

VIEWERS, WORDS, EVENTS = 1000, 20, 3000
TASK = {"id": "t", "contextId": "s", "status": {"state": "working"}}
SESSION = {"id": "s", "user_id": "alice", "agent_id": "ns__NS__agent", "created_at": BORN}
ANSWERS = {b"/api/sessions/s": {"session": SESSION}, b"/api/sessions/s/tasks": [TASK], b"/api/tasks/t": TASK}
Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


def piece(text: str) -> bytes:
    message = {"parts": [{"text": text}], "metadata": {"kagent_adk_partial": True}}
    return f"data: {json.dumps({'result': {'taskId': 't', 'status': {'message': message}}})}\n\n".encode()


class Backend:
    """A kagent with one session, whose turn never ends. Every POST gets a stream."""

    def __init__(self) -> None:
        self.streams: list[asyncio.StreamWriter] = []

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while (head := await reader.readuntil(b"\r\n\r\n")).startswith(b"GET"):
                body = json.dumps({"data": ANSWERS[head.split()[1].partition(b"?")[0]]}).encode()
                writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\ndata: {}\n\n")
            self.streams.append(writer)

    def say(self, text: str) -> None:
        for stream in self.streams:
            stream.write(piece(text))


async def start(rig: Rig) -> tuple[Backend, Any, str]:
    backend = Backend()
    server = await asyncio.start_server(backend.serve, "127.0.0.1", 0)
    proxy = rig.proxy(backend=server.sockets[0].getsockname()[1])
    return backend, proxy, (await asyncio.to_thread(link, proxy, user("alice")))["X-Share-Token"]


async def stream(proxy: Any, line: str, headers: str, body: str = "") -> Connection:
    reader, writer = await asyncio.open_connection("127.0.0.1", proxy.port)
    writer.write(f"{line} HTTP/1.1\r\nHost: x\r\n{headers}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
    await asyncio.wait_for(reader.readuntil(b"data:"), 10)
    return reader, writer


async def idle(rig: Rig) -> None:
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    count, (backend, proxy, token) = min(10_000, most // 2 - 100), await start(rig)
    before, headers = resident_mib(proxy.process.pid), f"X-User-Id: bob\r\nX-Share-Token: {token}"
    held = [await stream(proxy, "POST /api/a2a/ns/agent/", headers, CALL) for _ in range(count)]
    await asyncio.sleep(3)
    each, still_open = (resident_mib(proxy.process.pid) - before) * 1024 / count, proxy.metric("open_streams")
    print(f"{still_open:,.0f} of {count:,} visitors' idle streams open: {each:.0f} KiB each")
    for writer in (*(writer for _, writer in held), *backend.streams):
        writer.close()
    await asyncio.sleep(1)


async def viewers(rig: Rig) -> None:
    backend, proxy, token = await start(rig)
    sender = await stream(proxy, "POST /api/a2a/ns/agent/", "X-User-Id: alice", CALL)
    pages = [await stream(proxy, f"GET /share/{token}/events", f"X-User-Id: viewer{n}") for n in range(VIEWERS)]
    said: list[float] = []
    delays: list[float] = []

    async def watch(reader: asyncio.StreamReader) -> None:
        seen = 0
        while seen < WORDS:
            words = len(re.findall(rb"word\d", await reader.readuntil(b"\n\n")))
            delays.extend(time.monotonic() - at for at in said[seen:words])
            seen = max(seen, words)

    watching = asyncio.gather(*(watch(reader) for reader, _ in pages))
    await asyncio.sleep(1)
    for number in range(WORDS):
        said.append(time.monotonic())
        backend.say(f"word{number} ")
        await asyncio.sleep(0.25)
    await asyncio.wait_for(watching, 10)
    sender[1].close()
    p50, p99 = (sorted(delays)[len(delays) * percent // 100] * 1000 for percent in (50, 99))
    print(f"{VIEWERS:,} viewers of a stream that passes through the proxy: p50 {p50:.0f} ms, p99 {p99:.0f} ms")


async def event_delay(rig: Rig) -> None:
    backend, proxy, token = await start(rig)
    server = await asyncio.start_server(backend.serve, "127.0.0.1", 0)
    port = server.sockets[0].getsockname()[1]
    ways = [SimpleNamespace(port=port), proxy, nginx(rig, port, "proxy_buffering off;")]
    readers = [
        await stream(way, "POST /api/a2a/ns/agent/", f"X-User-Id: bob\r\nX-Share-Token: {token}", CALL) for way in ways
    ]
    delays: list[list[float]] = [[] for _ in ways]
    for _ in range(EVENTS):
        for writer, (reader, _), taken in zip(backend.streams, readers, delays, strict=True):
            await asyncio.sleep(0.002)
            began = time.perf_counter()
            writer.write(piece("word "))
            await reader.readuntil(b"word")
            taken.append(time.perf_counter() - began)
    direct, *others = map(sorted, delays)
    for name, taken in zip(("share-proxy", "nginx"), others, strict=True):
        p50, p99 = ((taken[at] - direct[at]) * 1000 for at in (EVENTS // 2, EVENTS * 99 // 100))
        print(f"Added to an event of a visitor's stream by {name}: p50 {p50:.2f} ms, p99 {p99:.2f} ms")


def run(rig: Rig) -> None:
    asyncio.run(idle(rig))
    asyncio.run(viewers(rig))
    asyncio.run(event_delay(rig))
