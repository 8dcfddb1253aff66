"""kagent 1.x: the stand-in of tests/kagent_v1/controller or a real controller, and a client for either.

For a real one, set KAGENT_V1_URL (plain HTTP), KAGENT_V1_AUTH (insecure or trusted-proxy), and KAGENT_V1_AGENT and
KAGENT_V1_OTHER_AGENT to two agents that are ready (namespace/name). Deselect what needs the stand-in's scripts
with `-m "not stand_in"`. Sessions are left behind, under users that the tests make up.
"""

import base64
import contextlib
import fcntl
import functools
import json
import os
import struct
import subprocess
import uuid
from urllib.parse import unquote, urlsplit

import grpc
import httpx
from a2a.types import a2a_pb2
from google.protobuf import descriptor_pb2, descriptor_pool, duration_pb2, message_factory, struct_pb2, timestamp_pb2
from google.protobuf.json_format import MessageToDict, ParseDict

from support.logins import bearer, unsigned
from support.processes import ROOT, Server, free_port

REAL_URL = os.environ.get("KAGENT_V1_URL")
AUTH_MODES = [os.environ.get("KAGENT_V1_AUTH", "insecure")] if REAL_URL else ["insecure", "trusted-proxy"]
AGENT = os.environ.get("KAGENT_V1_AGENT", "kagent/echo")
OTHER_AGENT = os.environ.get("KAGENT_V1_OTHER_AGENT", "kagent/other")
BINDINGS = ["grpc", "grpc-web", "json-rpc"]
ISSUER = "https://issuer.example"
HITL = "https://kagent.dev/extensions/hitl/v1"

# kagent's own messages, as "name number type", with * for a list. They are stated here a second time, apart from the
# stand-in's api.proto, so that the client needs nothing of the stand-in. Enums are read as numbers.
MESSAGES = {
    "Nothing": "",
    "Ref": "namespace 1 string, name 2 string",
    "Page": "limit 1 int32, page_token 2 string",
    "NextPage": "next_page_token 1 string",
    "Provenance": "ref 1 Ref, uid 2 string",
    "Session": "id 1 string, creator 2 string, state 7 int32, operation 8 int32, created_at 10 Timestamp, "
    "updated_at 11 Timestamp, name 13 string, context_id 14 string, agent 15 Provenance",
    "NewSession": "request_id 3 string, name 4 string, agent 5 Ref",
    "SessionId": "session_id 1 string",
    "SessionFilter": "all_creators 2 bool, page 3 Page, agent 6 Ref, namespace 7 string",
    "NewName": "session_id 1 string, name 2 string",
    "Deletion": "session_id 1 string, force 2 bool",
    "OneSession": "session 1 Session",
    "Sessions": "sessions 1 *Session, page 2 NextPage",
    "Share": "id 1 string, session_id 2 string, created_at 3 Timestamp, expires_at 4 Timestamp",
    "NewShare": "session_id 1 string, ttl 2 Duration",
    "ShareId": "share_id 1 string",
    "ShareFilter": "session_id 1 string, page 2 Page",
    "ShareWithToken": "share 1 Share, token 2 string",
    "Shares": "shares 1 *Share, page 2 NextPage",
    "Resource": "api_version 1 string, kind 2 string, value 3 Struct",
    "Agent": "ref 1 Ref, resource 2 Resource",
    "AgentFilter": "namespace 1 string",
    "AgentName": "ref 1 Ref",
    "OneAgent": "agent 1 Agent",
    "Agents": "agents 1 *Agent",
    "Version": "kagent_version 1 string",
    "User": "claims 1 Struct",
    "Namespace": "name 1 string, status 2 string",
    "Namespaces": "namespaces 1 *Namespace",
}
SERVICES = {
    "SessionService": {
        "CreateSession": ("NewSession", "OneSession"),
        "GetSession": ("SessionId", "OneSession"),
        "ListSessions": ("SessionFilter", "Sessions"),
        "UpdateSessionName": ("NewName", "OneSession"),
        "RevertSession": ("SessionId", "OneSession"),
        "DeleteSession": ("Deletion", "OneSession"),
        "CreateSessionShare": ("NewShare", "ShareWithToken"),
        "ListSessionShares": ("ShareFilter", "Shares"),
        "RevokeSessionShare": ("ShareId", "Nothing"),
    },
    "AgentService": {"ListAgents": ("AgentFilter", "Agents"), "GetAgent": ("AgentName", "OneAgent")},
    "SystemService": {
        "GetVersion": ("Nothing", "Version"),
        "GetCurrentUser": ("Nothing", "User"),
        "ListNamespaces": ("Nothing", "Namespaces"),
    },
}
# The gRPC status that stands for the same as a JSON-RPC code or an HTTP status.
STATUSES = {
    **dict.fromkeys([-32700, -32600, -32602, 400], "INVALID_ARGUMENT"),
    **dict.fromkeys([-32002, -32003, -32004, -32009], "FAILED_PRECONDITION"),
    **dict.fromkeys([-31401, 401], "UNAUTHENTICATED"),
    **dict.fromkeys([-31403, 403], "PERMISSION_DENIED"),
    **dict.fromkeys([-32001, 404], "NOT_FOUND"),
    -32601: "UNIMPLEMENTED",
    429: "RESOURCE_EXHAUSTED",
    503: "UNAVAILABLE",
}


@functools.cache
def methods():
    """The descriptor of every RPC, kagent's and A2A's, by its bare name."""
    pool, kinds = descriptor_pool.DescriptorPool(), descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="kagent.proto", package="kagent.api.v1", syntax="proto3")
    for module in (duration_pb2, struct_pb2, timestamp_pb2):
        file.dependency.append(pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb).name)
    for name, fields in MESSAGES.items():
        message = file.message_type.add(name=name)
        for field_name, number, kind in map(str.split, filter(None, fields.split(","))):
            label = kinds.LABEL_REPEATED if kind.startswith("*") else kinds.LABEL_OPTIONAL
            field, kind = message.field.add(name=field_name, number=int(number), label=label), kind.lstrip("*")
            if kind.islower():
                field.type = kinds.Type.Value(f"TYPE_{kind.upper()}")
            else:
                field.type, field.type_name = (
                    kinds.TYPE_MESSAGE,
                    kind if kind in MESSAGES else f".google.protobuf.{kind}",
                )
    for name, rpcs in SERVICES.items():
        service = file.service.add(name=name)
        for rpc, (request, answer) in rpcs.items():
            service.method.add(name=rpc, input_type=request, output_type=answer)
    files = (pool.AddSerializedFile(file.SerializeToString()), a2a_pb2.DESCRIPTOR)
    return {rpc.name: rpc for file in files for service in file.services_by_name.values() for rpc in service.methods}


def path_of(method):
    return f"/{methods()[method].containing_service.full_name}/{method}"


def encoded(method, fields):
    return ParseDict(fields, message_factory.GetMessageClass(methods()[method].input_type)()).SerializeToString()


def decoded(method, data):
    return MessageToDict(message_factory.GetMessageClass(methods()[method].output_type).FromString(data))


def frame(data):
    return struct.pack(">BI", 0, len(data)) + data


def frames(chunks):
    """The flags and the content of each gRPC frame."""
    pending = b""
    for chunk in chunks:
        pending += chunk
        while len(pending) >= 5 and len(pending) >= (end := 5 + int.from_bytes(pending[1:5])):
            yield pending[0], pending[5:end]
            pending = pending[end:]
    assert not pending, "the answer ends inside a frame"


def ref(agent):
    return dict(zip(("namespace", "name"), agent.split("/"), strict=True))


def message(text, session=None, **fields):
    ids = {"messageId": str(uuid.uuid4())} | ({"contextId": session} if session else {})
    return ids | {"role": "ROLE_USER", "parts": [{"text": text}]} | fields


def answer_of(task):
    return "".join(part.get("text", "") for artifact in task.get("artifacts", []) for part in artifact["parts"])


class Refused(Exception):
    """`code` is as it came: the name of a gRPC status, a JSON-RPC code or an HTTP status. `status` is always gRPC's."""

    def __init__(self, code, text):
        super().__init__(code, text)
        self.code, self.text, self.status = code, text, STATUSES.get(code, code)


def refusal(call, *arguments, **fields):
    try:
        answer = call(*arguments, **fields)
    except Refused as refused:
        return refused
    raise AssertionError(f"not refused: {answer}")


class Client:
    """Calls a controller, or a proxy in front of one. Requests and answers are dicts in ProtoJSON.

    kagent's own services have no JSON-RPC, so that binding reaches them over gRPC-Web.
    """

    def __init__(self, url, headers=None, binding="grpc", agent=AGENT, timeout=120 if REAL_URL else 20):
        self.url, self.binding, self.agent, self.timeout = url, binding, agent, timeout
        headers = {"A2A-Version": "1.0"} | (headers or {})
        self.headers = {name: value for name, value in headers.items() if value is not None}

    def but(self, headers=None, **changes):
        """A client that differs in these. A header that is None is left out."""
        same = {"url": self.url, "binding": self.binding, "agent": self.agent, "timeout": self.timeout}
        return Client(headers={"A2A-Version": None} | self.headers | (headers or {}), **same | changes)

    def holding(self, token):
        return self.but({"X-Share-Token": token})

    def call(self, method, **fields):
        [answer] = self.events(method, **fields)
        return answer

    def events(self, method, **fields):
        """A generator of answers. The call starts at the first `next`, and `close` hangs up."""
        if methods()[method].containing_service.name == "A2AService":
            if self.binding == "json-rpc":
                return self.over_json_rpc(method, fields)
            fields = {"tenant": self.agent} | fields
        return (self.over_grpc if self.binding == "grpc" else self.over_grpc_web)(method, encoded(method, fields))

    def over_grpc(self, method, data):
        options = {"grpc.enable_http_proxy": 0, "grpc.max_receive_message_length": -1}
        metadata = [(name.lower(), value) for name, value in self.headers.items()]
        with grpc.insecure_channel(urlsplit(self.url).netloc, list(options.items())) as channel:
            try:
                for answer in channel.unary_stream(path_of(method))(data, self.timeout, metadata):
                    yield decoded(method, answer)
            except grpc.RpcError as error:
                raise Refused(error.code().name, error.details()) from None

    def over_grpc_web(self, method, data, prefix="/api"):
        headers = {"Content-Type": "application/grpc-web+proto", "X-Grpc-Web": "1"}
        with self.posting(prefix + path_of(method), headers, content=frame(data)) as response:
            trailers = response.headers
            for flags, content in frames(response.iter_bytes()):
                if flags & 0x80:
                    lines = (line.split(":", 1) for line in content.decode().splitlines())
                    trailers = {name.lower(): value.strip() for name, value in lines}
                else:
                    yield decoded(method, content)
        status = next(code for code in grpc.StatusCode if code.value[0] == int(trailers["grpc-status"]))
        if status != grpc.StatusCode.OK:
            raise Refused(status.name, unquote(trailers.get("grpc-message", "")))

    def over_json_rpc(self, method, params):
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        for answer in self.json_answers(f"/agents/{self.agent}", request):
            if "error" in answer:
                raise Refused(answer["error"]["code"], answer["error"]["message"])
            yield answer.get("result")

    def json_answers(self, path, request):
        with self.posting(path, {"Accept": "application/json, text/event-stream"}, json=request) as response:
            if response.headers["Content-Type"].startswith("text/event-stream"):
                yield from (json.loads(line[5:]) for line in response.iter_lines() if line.startswith("data:"))
            else:
                yield json.loads(response.read())

    @contextlib.contextmanager
    def posting(self, path, headers, **body):
        with self.connect() as http, http.stream("POST", path, headers=headers, **body) as response:
            if response.status_code != 200:
                raise Refused(response.status_code, response.read().decode())
            yield response

    def connect(self):
        return httpx.Client(
            base_url=self.url, headers=self.headers, timeout=self.timeout, trust_env=False, verify=False
        )

    def http(self, method, path, **options):
        with self.connect() as http:
            return http.request(method, path, **options)

    def card(self):
        return self.http("GET", f"/agents/{self.agent}/.well-known/agent-card.json")

    def tool(self, name, **arguments):
        """The result of an MCP tool."""
        request = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": name, "arguments": arguments}}
        return list(self.json_answers("/mcp", request))[-1]["result"]

    def create(self, name=""):
        """Makes a session, and returns its id."""
        return self.call("CreateSession", agent=ref(self.agent), requestId=str(uuid.uuid4()), name=name)["session"][
            "id"
        ]

    def session(self, session):
        return self.call("GetSession", sessionId=session)["session"]

    def sessions(self, **filters):
        return self.call("ListSessions", **filters).get("sessions", [])

    def send(self, text, session=None, **fields):
        """Returns the task at the end of the turn. The fields are the message's."""
        return self.call("SendMessage", message=message(text, session, **fields))["task"]

    def start(self, text, session=None, **fields):
        """Returns the task at once."""
        sent = message(text, session, **fields)
        return self.call("SendMessage", message=sent, configuration={"returnImmediately": True})["task"]

    def stream(self, text, session=None, **fields):
        return self.events("SendStreamingMessage", message=message(text, session, **fields))

    def tasks(self, session, **fields):
        return self.call("ListTasks", contextId=session, includeArtifacts=True, **fields).get("tasks", [])

    def decide(self, task, approved):
        """Answers the tool confirmation that the task waits for."""
        tools = task["status"]["message"]["metadata"][HITL]["tools"]
        approvals = [{"id": tool["id"], "approved": approved} for tool in tools]
        metadata = {HITL: {"type": "tool_approval_response", "approvals": approvals}}
        fields = {"taskId": task["id"], "extensions": [HITL], "metadata": metadata}
        return self.but({"A2A-Extensions": HITL}).send("Yes" if approved else "No", task["contextId"], **fields)


@functools.cache
def stand_in_binary():
    binary = ROOT / ".venv/bin-go/kagent-v1"
    binary.parent.mkdir(parents=True, exist_ok=True)
    with binary.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        build = ["go", "build", "-C", ROOT / "tests/kagent_v1/controller", "-buildvcs=false", "-o", binary]
        subprocess.run(["nice", *build], check=True)
    return binary


class Controller:
    """The stand-in, started with these flags, or the real one if KAGENT_V1_URL is set."""

    def __init__(self, auth=AUTH_MODES[0], *flags):
        self.auth, self.url, self.server = auth, REAL_URL, None
        if not REAL_URL:
            self.calls_port = free_port()
            self.server = Server([stand_in_binary(), "--auth", auth, "--calls-port", self.calls_port, *flags])
            self.url = self.server.url

    def login(self, name, issuer=ISSUER):
        return {"X-User-Id": name} if self.auth == "insecure" else bearer(unsigned(sub=name, iss=issuer))

    def principal(self, name, issuer=ISSUER):
        """What the controller calls that user, as the creator of a session and in `calls`."""
        if self.auth == "insecure":
            return name
        parts = (f"trusted-proxy:{issuer}", name)
        return ".".join(base64.urlsafe_b64encode(part.encode()).rstrip(b"=").decode() for part in parts)

    def client(self, name, binding="grpc"):
        return Client(self.url, self.login(name), binding)

    def calls(self, skip=0):
        """What the stand-in has received: protocol, method, path, query, headers, operation, user and open."""
        assert self.server, "only the stand-in lists its calls"
        with httpx.Client(trust_env=False, verify=False) as http:
            calls = http.get(f"http://127.0.0.1:{self.calls_port}/", params={"skip": skip}).json()
        for call in calls:
            call["headers"] = {name.lower(): values for name, values in call["headers"].items()}
        return calls

    @contextlib.contextmanager
    def watching(self):
        """Gives a list, which at the end holds the calls that came meanwhile."""
        before, calls = len(self.calls()), []
        yield calls
        calls += self.calls(before)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.server:
            self.server.stop()
            assert "panic" not in self.server.log(), self.server.log()
