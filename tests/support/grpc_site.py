"""A deployment whose users speak A2A over gRPC. Calls and answers are written as the JSON of 1.0, on either wire."""

import contextlib
import pickle
import sys
import tempfile
import uuid
from dataclasses import dataclass, field, replace

import pytest
from a2a.compat.v0_3 import a2a_v0_3_pb2
from a2a.types import a2a_pb2
from google.protobuf.json_format import MessageToDict, ParseDict
from google.protobuf.message_factory import GetMessageClass

from support.grpc_calls import PROTOCOLS, channel_to, framed, grpc_call, web_call
from support.http2 import Http2, grpc_headers
from support.processes import ROOT, Server, free_port
from support.site import Site, User

SERVICES = {"0.3": a2a_v0_3_pb2, "1.0": a2a_pb2}
METHODS = {
    "send": ("SendMessage", "SendMessage"),
    "stream": ("SendStreamingMessage", "SendStreamingMessage"),
    "get": ("GetTask", "GetTask"),
    "list": (None, "ListTasks"),
    "cancel": ("CancelTask", "CancelTask"),
    "subscribe": ("TaskSubscription", "SubscribeToTask"),
    "card": ("GetAgentCard", "GetExtendedAgentCard"),
    "set_push": ("CreateTaskPushNotificationConfig", "CreateTaskPushNotificationConfig"),
    "get_push": ("GetTaskPushNotificationConfig", "GetTaskPushNotificationConfig"),
    "list_push": ("ListTaskPushNotificationConfig", "ListTaskPushNotificationConfigs"),
    "delete_push": ("DeleteTaskPushNotificationConfig", "DeleteTaskPushNotificationConfig"),
}

on_every_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)
on_one_wire = pytest.mark.parametrize("wire", ["1.0"])


@dataclass
class Got:
    target: str
    metadata: list
    messages: list = field(default_factory=list)
    has_ended: bool = False

    def header(self, name):
        return [value for key, value in self.metadata if key == name.lower()]

    def is_lookup(self):
        return self.header("user-agent") == ["share-proxy"] and self.target.endswith(("/GetTask", "/ListTasks"))


class GrpcAgent(Server):
    """Runs grpc_agent.py, and reads its log as one reads a `Tap`."""

    def __init__(self, port=None, grpc_port=None, flags=()):
        self.grpc_port, self.calls = grpc_port or free_port(), {}
        self.file = tempfile.NamedTemporaryFile()  # noqa: SIM115 - it lives as long as the process
        command = [sys.executable, "-P", ROOT / "tests/support/grpc_agent.py", "--grpc-port", self.grpc_port]
        super().__init__([*command, *flags, "--log", self.file.name], port, cwd=ROOT)

    def forwarded(self):
        """The calls since `clear`, even unfinished ones, without the proxy's look-ups."""
        while True:
            position = self.file.tell()
            try:
                number, kind, value = pickle.load(self.file)
            except (EOFError, pickle.UnpicklingError):
                self.file.seek(position)
                return [call for call in self.calls.values() if not call.is_lookup()]
            if kind == "head":
                self.calls[number] = Got(*value)
            elif number in self.calls and kind == "message":
                self.calls[number].messages.append(value)
            elif number in self.calls:
                self.calls[number].has_ended = True

    def only(self):
        [call] = self.forwarded()
        return call

    def clear(self):
        self.forwarded()
        self.calls = {}


class GrpcSite(Site):
    def __init__(self, agent, database, *flags):
        self.agent, self.channels = agent, {}
        super().__init__("a2a", agent.url, database, "--grpc-upstream", f"http://127.0.0.1:{agent.grpc_port}", *flags)

    def channel(self, proxy):
        if proxy not in self.channels:
            self.channels[proxy] = self.stack.enter_context(channel_to(proxy.port))
        return self.channels[proxy]

    def user(self, name, **claims):
        return GrpcUser(**vars(super().user(name, **claims)))

    def nobody(self):
        return GrpcUser(**vars(super().nobody()))

    @contextlib.contextmanager
    def backend_sees_nothing(self):
        self.agent.clear()
        with super().backend_sees_nothing():
            yield
        assert not self.agent.forwarded(), self.agent.forwarded()


def as_0_3(operation, params):
    if operation in ("send", "stream"):
        message, given = dict(params["message"]), params.get("configuration", {})
        message["content"] = [{"data": part} if "data" in part else part for part in message.pop("parts")]
        configuration = {"blocking": not given.get("returnImmediately"), "historyLength": given.get("historyLength")}
        configuration["pushNotification"] = given.get("taskPushNotificationConfig")
        return params | {"message": message, "configuration": configuration}
    if operation == "set_push":
        config = {"pushNotificationConfig": {"id": params["id"], "url": params["url"]}}
        return {"parent": f"tasks/{params['taskId']}", "configId": params["id"], "config": config}
    if operation == "list_push":
        return {"parent": f"tasks/{params['taskId']}"}
    if operation.endswith("_push"):
        return {"name": f"tasks/{params['taskId']}/pushNotificationConfigs/{params['id']}"}
    return params and {"name": f"tasks/{params['id']}"}


@dataclass(frozen=True)
class GrpcUser(User):
    protocol: str = "grpc"

    def by(self, protocol):
        return replace(self, protocol=protocol)

    def by_json(self):
        return User(self.site, self.proxy, self.name, self.headers, self.wire)

    def open(self, path, message=b""):
        if self.protocol == "grpc":
            return grpc_call(self.site.channel(self.proxy), path, message, self.headers)
        return web_call(self.proxy.http, self.protocol, path, framed(message), self.headers)

    def ask(self, path, message=b""):
        with self.open(path, message) as answer:
            return answer.whole()

    def ask_raw(self, path, body):
        """The body has its frames already."""
        if self.protocol == "grpc":
            with Http2(self.proxy.port) as connection:
                return connection.request("POST", path, grpc_headers(self), body).as_grpc()
        with web_call(self.proxy.http, self.protocol, path, body, self.headers) as answer:
            return answer.whole()

    def method(self, operation):
        service = SERVICES[self.wire].DESCRIPTOR.services_by_name["A2AService"]
        return service.methods_by_name[METHODS[operation][self.wire == "1.0"]]

    def path(self, operation):
        return "/{}/{}".format(*self.method(operation).full_name.rsplit(".", 1))

    def encode(self, operation, params):
        request = GetMessageClass(self.method(operation).input_type)()
        return ParseDict(params if self.wire == "1.0" else as_0_3(operation, params), request).SerializeToString()

    def decode(self, operation, message, side="output_type"):
        return MessageToDict(GetMessageClass(getattr(self.method(operation), side)).FromString(message))

    def message(self, text, **members):
        return {"message": {"messageId": str(uuid.uuid4()), "role": "ROLE_USER", "parts": [{"text": text}], **members}}

    def rpc(self, operation, params):
        return self.ask(self.path(operation), self.encode(operation, params))

    def result(self, operation, params):
        result = self.decode(operation, self.rpc(operation, params).only())
        return result.get("task", result)

    def start(self, text, **members):
        """Does not wait for the answer."""
        return self.result("send", self.message(text, **members) | {"configuration": {"returnImmediately": True}})

    @contextlib.contextmanager
    def stream(self, operation, params):
        with self.open(self.path(operation), self.encode(operation, params)) as answer:
            answer.messages = (self.decode(operation, message) for message in answer.messages)
            yield answer


def texts_of(events):
    updates = [event["artifactUpdate"] for event in events if "artifactUpdate" in event]
    return [part["text"] for update in updates for part in update["artifact"]["parts"]]
