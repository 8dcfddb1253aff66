"""The story of frameworks/test_story.py over gRPC, on the official SDK's servers."""

import base64
import contextlib
import hashlib
import json
import signal
import uuid

import pytest

from support.grpc_calls import PROTOCOLS
from support.grpc_site import GrpcAgent, GrpcSite
from support.pages import answer, lines, live, page, turns, write
from support.processes import ROOT, Server, eventually, free_port
from support.site import Chat


class Sdk03Agent(Server):
    def __init__(self, port=None, grpc_port=None):
        self.grpc_port = grpc_port or free_port()
        program = [ROOT / ".venv/client-v03/bin/python", "-P", ROOT / "tests/grpc_binding/sdk03_grpc_agent.py"]
        super().__init__([*program, "--grpc-port", self.grpc_port], port)


@contextlib.contextmanager
def down(agent):
    """Kills it, and afterwards starts it again with nothing in its memory."""
    agent.stop(signal.SIGKILL)
    try:
        yield
    finally:
        agent.__init__(agent.port, agent.grpc_port)


@pytest.fixture(scope="module", params=["0.3", "1.0"])
def wire(request):
    return request.param


@pytest.fixture(scope="module")
def site(postgres, wire):
    with (
        (GrpcAgent if wire == "1.0" else Sdk03Agent)() as agent,
        GrpcSite(agent, postgres.new_database(), "--other-routes", "closed") as site,
    ):
        yield site
        assert [it.target for it in site.tap.requests if not it.target.endswith(".json")] == []


@pytest.fixture
def chat():
    return Chat(str(uuid.uuid4()), "")


def talk(person, chat, way, text):
    params = person.message(text, contextId=chat.id)
    params["configuration"] = {"returnImmediately": way == "not waited for"}
    answer = person.rpc("stream" if way == "stream" else "send", params)
    assert answer.status == "OK", answer


def exchange(sender, text, number, initiator="the owner"):
    return [(sender, text), ("agent", f"Turn {number}, initiated by {initiator}. You said: {text}")]


def states(reader):
    return [turn["state"] for turn in turns(reader)]


def test_the_link_shows_the_true_conversation_through_a_restart_and_a_fork(site, alice, bob, chat):
    talk(alice, chat, "send", "How is the weather?")
    writer = bob.holding(alice.share(chat, read_only=False))
    talk(alice.by("grpc-web"), chat, "stream", "And the weather now?")
    talk(alice, chat, "not waited for", "No hurry")
    eventually(lambda: states(writer) == ["completed"] * 3)
    talk(writer, chat, "stream", "From the API")
    write(writer, text="From the page")
    eventually(lambda: states(writer) == ["completed"] * 5)
    said = ["How is the weather?", "And the weather now?", "No hurry", "From the API", "From the page"]

    def story(owner):
        owners = [exchange(owner, text, number) for number, text in enumerate(said[:3], 1)]
        visitors = [exchange(bob.name, text, number, bob.name) for number, text in enumerate(said[3:], 4)]
        return [line for pair in owners + visitors for line in pair]

    def check():
        assert lines(writer) == story("owner")
        with live(writer) as events:
            next(events)
            assert json.dumps(next(events)).count("From the page") == 2
        tasks = writer.data(f"{chat.path}/tasks")
        asked = [message for task in tasks for message in task["history"] if message["role"] in ("user", "ROLE_USER")]
        assert [message["parts"][0]["text"] for message in asked] == said
        assert [it.get("metadata", {}).get("initiated_by") for it in asked] == [None] * 3 + [bob.name] * 2
        assert alice.data(chat.path)["session"]["name"] == said[0]

    def fork():
        copy = Chat(writer.data(f"{chat.path}/fork", "POST", 201)["id"], "")
        reader = bob.holding(bob.share(copy))
        assert [line for line in lines(reader) if line[0] != "notice"] == story(alice.name)
        return copy, reader

    check()
    with contextlib.ExitStack() as stack:
        broken = [stack.enter_context(alice.by(it).stream("stream", alice.message("slow"))) for it in PROTOCOLS]
        assert all(next(events) for events in broken)
        stack.enter_context(down(site.agent))
        assert {events.whole().refusal for events in broken} == {("UNAVAILABLE", "backend_unreachable")}
        check()
        assert lines(bob.holding(alice.share(chat, snapshot=True))) == story("owner")
        made_while_down = fork()
    check()
    for copy, reader in (made_while_down, fork()):
        talk(bob, copy, "send", "Do you remember?")
        notice = ("notice", "Copied from another conversation up to here.")
        assert lines(reader) == [*story(alice.name), notice, *exchange("owner", "Do you remember?", 2)]


def test_turns_that_were_not_recorded_are_filled_from_the_agent(postgres, site, alice, bob, chat):
    talk(alice, chat, "send", "First")
    talk(alice, chat, "stream", "Second")
    postgres.sql("DELETE FROM share_proxy.a2a_turn", site.database)
    reader = bob.holding(alice.share(chat))
    talk(alice, chat, "send", "Third")
    expected = [exchange("owner", text, number) for number, text in enumerate(("First", "Second", "Third"), 1)]
    assert lines(reader) == [line for pair in expected for line in pair]


@pytest.mark.parametrize("way", ["send", "stream"])
def test_what_the_agent_waits_for_is_answered_from_the_page(person, alice, bob, chat, way):
    talk(alice, chat, way, "restart")
    writer = bob.holding(alice.share(chat, read_only=False))
    assert states(writer) == ["input-required"]
    answer(person("carol").holding(alice.share(chat, read_only=False, approvals="owner")), 403, text="yes")
    answer(writer, text="yes")
    eventually(lambda: states(writer) == ["completed"])
    assert lines(writer) == [
        ("owner", "restart"),
        ("agent", "May I restart the pod?"),
        (bob.name, "yes"),
        ("agent", "The pod was restarted"),
    ]


def test_a_file_from_the_page_reaches_the_agent(alice, bob, chat):
    talk(alice, chat, "send", "Hello")
    writer, content = bob.holding(alice.share(chat, read_only=False)), bytes(range(256))
    write(writer, text="Look", files=[{"name": "all.bin", "base64": base64.b64encode(content).decode()}])
    eventually(lambda: states(writer)[1:] not in ([], ["submitted"], ["working"]))
    assert lines(writer)[2:] == [(bob.name, "Look"), ("agent", f"all.bin {hashlib.sha256(content).hexdigest()}")]


def test_a_file_that_an_sdk_sends_is_recorded_as_it_was_meant(alice, chat, wire):
    content = base64.b64encode(bytes(range(256))).decode()
    # Every SDK of 0.3 puts base64 into the field of bytes, which the JSON here encodes once more.
    twice = base64.b64encode(content.encode()).decode()
    part = (
        {"raw": content, "filename": "all.bin"}
        if wire == "1.0"
        else {"file": {"fileWithBytes": twice, "name": "all.bin"}}
    )
    alice.say("", contextId=chat.id, parts=[part])
    recorded = json.dumps(alice.data(f"{chat.path}/tasks"))
    assert f'"{content}"' in recorded and twice not in recorded


def test_a_turn_is_stopped_from_the_page(alice, bob, chat):
    talk(alice, chat, "not waited for", "slow")
    writer = bob.holding(alice.share(chat, read_only=False))
    stopped = writer.request("POST", page(writer, "/cancel"), json={"task_id": turns(writer)[0]["id"]})
    assert stopped.is_success, stopped.text
    eventually(lambda: states(writer) == ["canceled"])


@pytest.mark.parametrize("wire", ["0.3"], indirect=True)
def test_an_owner_starts_a_chat_on_the_page_of_an_agent_that_has_only_grpc(alice):
    own = f"/share/sessions/{alice.data('/share/api/sessions', 'POST', 201)['id']}"
    alice.data(f"{own}/messages", "POST", 202, json={"text": "Hello"})
    eventually(lambda: "You said: Hello" in alice.get(f"{own}/export.md").text)
