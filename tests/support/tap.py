"""A relay in front of a backend that records every byte that the backend is sent."""

import contextlib
import json
import socket
import threading
from dataclasses import dataclass
from urllib.parse import urlsplit

import h11


@dataclass
class Sent:
    method: str
    target: str
    headers: list
    body: bytes = b""
    complete: bool = False

    def header(self, name):
        return [value for key, value in self.headers if key == name.lower()]

    def json(self):
        return json.loads(self.body)

    def is_lookup(self):
        """Whether it is the proxy's own, and only reads. Its forks, page messages and subscriptions are not."""
        if self.header("user-agent") != ["share-proxy"] or self.target.endswith(":subscribe"):
            return False
        if self.method in ("GET", "OPTIONS") or not self.complete:
            return True
        is_call = self.method == "POST" and "/message:" not in self.target
        return is_call and self.json().get("method") in ("tasks/get", "GetTask", "tasks/list", "ListTasks")


class Tap:
    def __init__(self, url):
        backend = urlsplit(url)
        self.backend = (backend.hostname, backend.port)
        self.listener = socket.create_server(("127.0.0.1", 0), backlog=256)
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        self.requests = []
        self.ignored_bearer = None
        threading.Thread(target=self.accept, daemon=True).start()

    def forwarded(self):
        """The requests since `clear`, even unfinished ones, without the proxy's look-ups and an agent's callbacks."""
        return [
            request
            for request in self.requests
            if not request.is_lookup() and request.header("authorization") != [self.ignored_bearer]
        ]

    def only(self):
        [request] = self.forwarded()
        return request

    def clear(self):
        self.requests = []

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                threading.Thread(target=self.connect, args=(client,), daemon=True).start()

    def connect(self, client):
        with client, contextlib.suppress(OSError), socket.create_connection(self.backend) as backend:
            for side in (client, backend):
                side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=pump, args=(backend, client, lambda _: None), daemon=True).start()
            pump(client, backend, Recorder(self).feed)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()


def pump(source, sink, record):
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 18):
            record(data)
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


class Recorder:
    def __init__(self, tap):
        self.tap, self.is_http_2 = tap, False
        self.parser = h11.Connection(h11.SERVER, max_incomplete_event_size=1 << 20)

    def feed(self, data):
        # `check` tries HTTP/2 too, to tell which kagent it is.
        self.is_http_2 |= data.startswith(b"PRI * HTTP/2.0")
        if self.is_http_2:
            return
        self.parser.receive_data(data)
        while (event := self.parser.next_event()) not in (h11.NEED_DATA, h11.PAUSED):
            if isinstance(event, h11.Request):
                headers = [(name.decode(), value.decode()) for name, value in event.headers]
                self.request = Sent(event.method.decode(), event.target.decode(), headers, bytearray())
                self.tap.requests.append(self.request)
            elif isinstance(event, h11.Data):
                self.request.body += event.data
            elif isinstance(event, h11.EndOfMessage):
                self.request.complete = True
                rest = self.parser.trailing_data[0]
                self.parser = h11.Connection(h11.SERVER, max_incomplete_event_size=1 << 20)
                if rest:
                    self.parser.receive_data(rest)
