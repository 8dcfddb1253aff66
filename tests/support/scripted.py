"""A backend whose every byte a test writes itself."""

import contextlib
import json
import socket
import threading


class Scripted:
    """Calls `self.script(connection, head)` for each connection, once its request head is in."""

    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        self.script = None
        # Of the request that this thread is answering.
        self.last = threading.local()
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self.serve, args=(self.listener.accept()[0],), daemon=True).start()

    def serve(self, connection):
        with connection, contextlib.suppress(OSError):
            head = b""
            while not head.endswith(b"\r\n\r\n") and (byte := connection.recv(1)):
                head += byte
            head = head.decode()
            lengths = [line[15:] for line in head.lower().split("\r\n") if line.startswith("content-length:")]
            length = int(lengths[0]) if lengths else 0
            self.last.body = connection.recv(length, socket.MSG_WAITALL) if length else b""
            self.script(connection, head)

    def answers(self, body, *headers, status="200 OK"):
        self.script = lambda connection, _: connection.sendall(response(body, *headers, status=status))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()


def response(body, *headers, status="200 OK"):
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    lines = [f"HTTP/1.1 {status}", "Connection: close", f"Content-Length: {len(body)}", *headers, "", ""]
    return "\r\n".join(lines).encode() + body


STREAM_HEAD = b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nConnection: close\r\n\r\n"
