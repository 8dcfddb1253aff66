import queue
import socket
import threading

import pytest

from support.processes import Proxy


@pytest.fixture
def tunnel(postgres, scripted):
    """Both ends of a WebSocket, with no tap to take up their bytes."""
    ends, is_over = queue.SimpleQueue(), threading.Event()
    scripted.script = lambda connection, _: (ends.put(connection), is_over.wait(180))
    upgrade = b"Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n"
    with (
        Proxy("--backend", "kagent", "--upstream", scripted.url, "--database-url", postgres.new_database()) as proxy,
        socket.create_connection(("127.0.0.1", proxy.port), 10) as client,
    ):
        client.sendall(b"GET /socket HTTP/1.1\r\nHost: x\r\n" + upgrade)
        backend, head = ends.get(timeout=10), b""
        backend.settimeout(10)
        backend.sendall(b"HTTP/1.1 101 Switching Protocols\r\n" + upgrade)
        while not head.endswith(b"\r\n\r\n"):
            head += client.recv(1) or pytest.fail(f"only {head}")
        yield client, backend
        is_over.set()
