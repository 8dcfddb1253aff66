"""An HTTP/2 client that sends what it is told to, and reads only when it is asked to."""

import socket
from collections import defaultdict
from dataclasses import dataclass, field

from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection

from support.grpc_calls import Answer, frames


@dataclass
class Response:
    headers: list = field(default_factory=list)
    body: bytes = b""
    trailers: list = field(default_factory=list)
    has_ended: bool = False
    reset: str | None = None

    @property
    def status(self):
        return int(dict(self.headers)[":status"])

    def as_grpc(self):
        assert (self.status, dict(self.headers)["content-type"]) == (200, "application/grpc"), self
        answer = Answer([message for _, message in frames([self.body])], headers=self.headers)
        answer.end_with(self.trailers or self.headers)
        return answer


class Http2:
    def __init__(self, port):
        self.port, self.socket = port, socket.create_connection(("127.0.0.1", port), 10)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        lax = {"validate_outbound_headers": False, "normalize_outbound_headers": False}
        self.h2 = H2Connection(H2Configuration(header_encoding="utf-8", **lax))
        self.h2.initiate_connection()
        self.responses = defaultdict(Response)

    def flush(self):
        self.socket.sendall(self.h2.data_to_send())

    def start(self, method, path, headers=(), end=False):
        stream = self.h2.get_next_available_stream_id()
        head = {":method": method, ":scheme": "http", ":authority": f"127.0.0.1:{self.port}", ":path": path}
        lines = [(name.lower(), value) for name, value in (headers.items() if isinstance(headers, dict) else headers)]
        self.h2.send_headers(stream, [*head.items(), *lines], end_stream=end)
        self.flush()
        return stream

    def send(self, stream, body, end=True):
        """Stops early if the answer is over."""
        while body and not self.responses[stream].has_ended:
            if room := min(self.h2.local_flow_control_window(stream), self.h2.max_outbound_frame_size):
                self.h2.send_data(stream, body[:room])
                body = body[room:]
                self.flush()
            else:
                self.read()
        if end and not self.responses[stream].has_ended:
            self.h2.end_stream(stream)
            self.flush()

    def read(self):
        data = self.socket.recv(1 << 16)
        if not data:
            raise ConnectionResetError
        for event in self.h2.receive_data(data):
            response = self.responses[getattr(event, "stream_id", 0)]
            match event:
                case events.ResponseReceived():
                    response.headers = event.headers
                case events.TrailersReceived():
                    response.trailers = event.headers
                case events.DataReceived():
                    response.body += event.data
                    self.h2.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
                case events.StreamEnded():
                    response.has_ended = True
                case events.StreamReset() if not response.has_ended:
                    response.has_ended, response.reset = True, event.error_code.name
        self.flush()

    def wait(self, stream, until=lambda response: False):
        while not (self.responses[stream].has_ended or until(self.responses[stream])):
            self.read()
        return self.responses[stream]

    def request(self, method, path, headers=(), body=b""):
        stream = self.start(method, path, headers, end=not body)
        self.send(stream, body, end=bool(body))
        return self.wait(stream)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()


def grpc_headers(person):
    return {"Content-Type": "application/grpc", "TE": "trailers"} | person.headers
