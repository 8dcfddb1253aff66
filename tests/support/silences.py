"""Exchanges that stay silent for longer than any deadline that the proxy has."""

import contextlib
import socket
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

from support.scripted import STREAM_HEAD, Scripted, response
from support.site import Chat, Site

SILENCE = 125
EVENT = b'data: {"result":{}}\n\n'


@contextlib.contextmanager
def silences(postgres):
    """Yields, by name, a future of the bytes that each exchange brought."""
    chat, cancelled = Chat(str(uuid.uuid4()), "task"), threading.Event()

    def script(connection, head):
        before, after = b"", STREAM_HEAD + EVENT
        if "pause" in head:
            before, after = STREAM_HEAD, EVENT
        elif "websocket" in head:
            before, after = b"HTTP/1.1 101 Switching\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n", EVENT
        elif "late" not in head:
            return connection.sendall(response({"result": {"id": chat.task, "contextId": chat.id}}))
        connection.sendall(before)
        cancelled.wait(SILENCE)
        return connection.sendall(after)

    def stream(person, kind):
        call = person.call("stream", person.message("hi", contextId=chat.id))
        return person.request("POST", "/", {"X-Request-Id": kind}, json=call, timeout=None).content

    def websocket(port):
        with socket.create_connection(("127.0.0.1", port)) as client:
            client.sendall(b"GET /socket HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
            return client.makefile("rb").read().partition(b"\r\n\r\n")[2]

    with Scripted() as agent, Site("a2a", agent.url, postgres.new_database()) as site, ThreadPoolExecutor(5) as pool:
        agent.script = script
        alice = site.user("alice")
        alice.chat()
        people = {"owner": alice, "visitor": site.user("bob").holding(alice.share(chat, read_only=False))}
        outcomes = {
            f"{who} {kind}": pool.submit(stream, people[who], kind) for who in people for kind in ("late", "pause")
        }
        yield outcomes | {"websocket": pool.submit(websocket, site.proxy.port)}
        cancelled.set()
