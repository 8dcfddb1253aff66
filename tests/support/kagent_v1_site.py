"""Proxies in front of kagent 1.x. There is no tap, which knows only HTTP/1.1: the stand-in lists its own calls."""

import contextlib
import uuid
from dataclasses import replace

from support.kagent_v1 import AGENT, BINDINGS, HITL, ISSUER, REAL_URL, Client, refusal
from support.site import Chat, Site, User

# Short for a real model to answer.
HELLO = "Say hello."
# What the proxy asks in order to judge a request, or to draw a page.
LOOK_UPS = {"GetSession", "GetTask", "ListTasks"}


def identity_flags(controller):
    return [] if controller.auth == "insecure" else ["--auth", "trusted-jwt", "--kagent-issuer", ISSUER]


class Person(User):
    """Manages links and opens pages as any user does. `over` gives their client for kagent's own calls."""

    def over(self, binding):
        return Client(self.proxy.url, self.headers, binding)

    def clients(self):
        return [self.over(binding) for binding in BINDINGS]

    def refused(self, act, status, words=""):
        """The proxy itself refuses `act(client)` on every binding, with this gRPC status and these words."""
        for client in self.clients():
            with self.site.backend_sees_nothing():
                refused = refusal(act, client)
            assert refused.status == status and words in refused.text, (client.binding, refused)

    def reads(self, chat):
        """Gets in on every binding."""
        for client in self.clients():
            assert client.call("GetTask", id=chat.task)["contextId"] == chat.id, client.binding

    def chat(self, text=HELLO, name=""):
        client = self.over("grpc").but({"A2A-Extensions": HITL})
        task = client.send(text, client.create(name))
        return Chat(task["contextId"], task["id"])


class Front(Site):
    def __init__(self, controller, database, *flags, identity=None):
        self.controller, self.database, self.rpc_path = controller, database, f"/agents/{AGENT}"
        self.stack = contextlib.ExitStack()
        self.flags = ["--backend", "kagent-v1", "--upstream", controller.url, "--database-url", database]
        self.flags += identity_flags(controller) if identity is None else identity
        self.flags += ["--log-level", "debug", "--trusted-proxy", "127.0.0.1", *flags]
        self.proxy = self.stack.enter_context(self.replica())

    def user(self, name):
        name = f"{name}-{uuid.uuid4().hex[:8]}"
        return replace(self.nobody(), name=name).sending(self.controller.login(name))

    def nobody(self):
        return Person(self, self.proxy, None, {}).on("1.0")

    @contextlib.contextmanager
    def backend_sees_nothing(self):
        """Nothing but the proxy's own look-ups. A real controller does not say what it saw."""
        with contextlib.nullcontext([]) if REAL_URL else self.controller.watching() as calls:
            yield
        assert [call for call in calls if not is_look_up(call)] == []


def is_look_up(call):
    """A request that is passed on keeps its client's User-Agent."""
    return call["operation"] in LOOK_UPS and call["headers"].get("user-agent") == ["share-proxy"]


def reading(chat):
    return lambda client: client.call("GetTask", id=chat.task)


def writing(chat, **fields):
    return lambda client: client.send(HELLO, chat.id, **fields)
