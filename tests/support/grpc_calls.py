"""One call of gRPC, by grpcio, or of gRPC-Web. Messages are bytes."""

import base64
import contextlib
import re
from dataclasses import dataclass, field
from urllib.parse import unquote

import grpc
from google.rpc import error_details_pb2, status_pb2

PROTOCOLS = ["grpc", "grpc-web", "grpc-web-text"]
CODES = {code.value[0]: code.name for code in grpc.StatusCode}


def framed(message, flags=0):
    return bytes([flags]) + len(message).to_bytes(4) + message


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def member(number, *values):
    """A protobuf field that has a length."""
    value = b"".join(value.encode() if isinstance(value, str) else value for value in values)
    return varint(number << 3 | 2) + varint(len(value)) + value


@dataclass
class Answer:
    """Iterating gives the messages as they come. The rest is known after the last."""

    messages: object = ()
    status: str | None = None
    sentence: str = ""
    headers: list = field(default_factory=list)
    trailers: list = field(default_factory=list)

    def __iter__(self):
        return iter(self.messages)

    def __next__(self):
        return next(self.messages)

    def whole(self):
        self.messages = list(self.messages)
        return self

    def only(self):
        assert self.status == "OK", self
        [message] = self.messages
        return message

    def end_with(self, lines):
        """Takes trailers as they are on the wire."""
        trailers = dict(lines)
        self.status, self.sentence = CODES[int(trailers["grpc-status"])], unquote(trailers.get("grpc-message", ""))
        self.trailers = [
            (name, base64.b64decode(value + "==") if name.endswith("-bin") else value)
            for name, value in lines
            if name not in ("grpc-status", "grpc-message")
        ]

    @property
    def refusal(self):
        """The status, and our code for it if the proxy gave it."""
        details = status_pb2.Status.FromString(dict(self.trailers).get("grpc-status-details-bin", b""))
        if not details.details:
            return self.status, None
        # The official SDK raises an error of its own if these differ.
        assert (CODES[details.code], details.message) == (self.status, self.sentence)
        return self.status, error_details_pb2.ErrorInfo.FromString(details.details[0].value).metadata.get("code")


def channel_to(port):
    options = {"enable_http_proxy": 0, "use_local_subchannel_pool": 1, "max_receive_message_length": -1}
    return grpc.insecure_channel(f"127.0.0.1:{port}", [(f"grpc.{name}", value) for name, value in options.items()])


@contextlib.contextmanager
def grpc_call(channel, path, message, headers, timeout=30):
    """`message` may be an iterator of them."""
    start = channel.unary_stream if isinstance(message, bytes) else channel.stream_stream
    call = start(path)(message, timeout, [(name.lower(), value) for name, value in headers.items()])

    def messages():
        with contextlib.suppress(grpc.RpcError):
            yield from call
        answer.status, answer.sentence = call.code().name, call.details()
        answer.headers, answer.trailers = list(call.initial_metadata()), list(call.trailing_metadata())

    answer = Answer(messages())
    try:
        yield answer
    finally:
        call.cancel()


def from_base64(chunks):
    """Each piece may be padded."""
    text = b""
    for chunk in chunks:
        text += chunk
        whole = len(text) // 4 * 4
        yield b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", text[:whole])))
        text = text[whole:]
    assert not text


def frames(chunks):
    data = bytearray()
    for chunk in chunks:
        data += chunk
        while len(data) >= (end := 5 + int.from_bytes(data[1:5])):
            yield data[0], bytes(data[5:end])
            del data[:end]
    assert not data


@contextlib.contextmanager
def web_call(http, protocol, path, body, headers):
    is_text = protocol == "grpc-web-text"
    headers = {"Content-Type": f"application/{protocol}+proto", "X-Grpc-Web": "1"} | headers
    with http.stream("POST", path, content=base64.b64encode(body) if is_text else body, headers=headers) as response:
        assert response.status_code == 200, response.read()
        assert response.headers["Content-Type"].removesuffix("+proto") == f"application/{protocol}"

        def messages():
            for flags, payload in frames(from_base64(response.iter_raw()) if is_text else response.iter_raw()):
                assert answer.status is None
                if flags == 0x80:
                    answer.end_with(re.findall(r"([^:]+): ?(.*)\r\n", payload.decode()))
                else:
                    yield payload
            if answer.status is None:
                answer.end_with(answer.headers)

        answer = Answer(messages(), headers=response.headers.multi_items())
        yield answer
