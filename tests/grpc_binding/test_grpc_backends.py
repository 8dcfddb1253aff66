"""Backends that have one port, are down, or do not speak gRPC."""

import socket

import pytest
from a2a.types import SendMessageResponse
from google.protobuf.json_format import ParseDict

from support.grpc_calls import PROTOCOLS, channel_to, framed, grpc_call
from support.grpc_site import GrpcUser
from support.pages import lines
from support.processes import Proxy, run
from support.site import Chat

UNREACHABLE = ("UNAVAILABLE", "backend_unreachable")
HEALTH = "/grpc.health.v1.Health/Check"


@pytest.fixture
def wire():
    return "1.0"


def user(site, name, protocol):
    return GrpcUser(**vars(site.user(name))).on("1.0").by(protocol)


def health_through(proxy):
    with channel_to(proxy.port) as channel, grpc_call(channel, HEALTH, b"", {}) as answer:
        return answer.whole()


def test_grpc_goes_to_upstream_if_it_has_no_port_of_its_own(postgres, site, agent, alice):
    with Proxy("--upstream", f"http://127.0.0.1:{agent.grpc_port}", "--database-url", postgres.new_database()) as proxy:
        alice = alice.via(proxy)
        chat = alice.chat()
        writer = site.user("bob").on("1.0").via(proxy).holding(alice.share(chat, read_only=False))
        writer.say("hi", contextId=chat.id)
        assert [line[0] for line in lines(writer)] == ["owner", "agent", writer.name, "agent"]


@pytest.mark.parametrize("protocol", ["grpc-web", "grpc-web-text"])
def test_grpc_web_is_judged_and_passed_on_to_a_backend_of_one_port(scripted_sites, scripted, protocol):
    site = scripted_sites["a2a"]
    alice, bob = user(site, "alice", protocol), user(site, "bob", protocol)
    chat = Chat(alice.name, f"task-of-{alice.name}")

    def answers(text):
        task = {"id": chat.task, "contextId": chat.id, "status": {"state": "TASK_STATE_COMPLETED"}}
        task["artifacts"] = [{"artifactId": "answer", "parts": [{"text": text}]}]
        message = ParseDict({"task": task}, SendMessageResponse()).SerializeToString()
        body = framed(message) + framed(b"grpc-status: 0\r\nlast: 2\r\n", 0x80)
        scripted.answers(body, "Content-Type: application/grpc-web+proto")

    answers("Hello")
    assert alice.chat() == chat
    token = alice.share(chat, read_only=False)
    answers(f"It is {token}")
    site.tap.clear()
    answer = bob.holding(token).rpc("send", bob.message("hi", contextId=chat.id))
    assert b"It is MASKED-SHARE-TOKEN" in answer.only() and answer.trailers == [("last", "2")]
    sent = site.tap.only()
    assert (sent.target, sent.header("x-user-id"), sent.header("x-share-token")) == (bob.path("send"), [alice.name], [])
    assert sent.header("content-type")[0].removesuffix("+proto") == "application/grpc-web"
    assert sent.body == framed(sent.body[5:])
    assert bob.decode("send", bytes(sent.body[5:]), "input_type")["message"]["metadata"] == {"initiated_by": bob.name}
    with site.backend_sees_nothing():
        assert bob.rpc("send", bob.message("hi", contextId=chat.id)).refusal == ("NOT_FOUND", "not_found")


@pytest.mark.parametrize("origin", ["http://app.example", "http://other.example"])
def test_grpc_web_is_open_to_the_origins_that_the_agent_allows(site, chat, reader, origin):
    allowed = origin if origin == "http://app.example" else None
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "x-grpc-web,x-share-token"}
    preflight = site.nobody().request("OPTIONS", reader.path("get"), asking | {"Origin": origin})
    assert (preflight.is_success, preflight.headers.get("Access-Control-Allow-Origin")) == (bool(allowed), allowed)
    assert ("x-share-token" in preflight.headers.get("Access-Control-Allow-Headers", "")) == bool(allowed)
    browser = reader.by("grpc-web").sending({"Origin": origin})
    for operation in ("get", "cancel"):
        headers = dict(browser.rpc(operation, {"id": chat.task}).headers)
        assert headers.get("access-control-allow-origin") == allowed
        assert ("Grpc-Status" in headers.get("access-control-expose-headers", "")) == bool(allowed)


def test_a_backend_without_http_2_is_named(site, agent):
    with Proxy("--upstream", agent.url, "--database-url", site.database) as proxy:
        answer = health_through(proxy)
    assert answer.refusal == UNREACHABLE and "--grpc-upstream" in answer.sentence


def test_a_backend_that_is_down_is_unavailable(site, alice):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with Proxy(
            "--upstream", f"http://127.0.0.1:{closed.getsockname()[1]}", "--database-url", site.database
        ) as proxy:
            for protocol in PROTOCOLS:
                person = alice.via(proxy).by(protocol)
                assert person.rpc("send", person.message("hi")).refusal == person.ask(HEALTH).refusal == UNREACHABLE


def test_kagent_has_no_grpc(site, scripted_sites):
    kagent = scripted_sites["kagent"]
    with kagent.backend_sees_nothing():
        assert health_through(kagent.proxy).refusal == ("UNIMPLEMENTED", "not_supported")
    status, said = run("serve", *kagent.flags, "--grpc-upstream", site.agent.url)
    assert status != 0 and "--grpc-upstream" in said
