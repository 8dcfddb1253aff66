"""The official A2A SDKs, unchanged, work through a link.

Each program in clients/ takes URL BINDING USER TOKEN CONTEXT_ID and finds the agent by its card. It sends one message
and streams another. If it could send, it gets that task, starts a slow one, subscribes to it and cancels it.
It prints a line of JSON for each task or event, {"step", "task", "state", "text"}, or else {"step", "error"}.
"""

import json
import subprocess
import sys
from collections import defaultdict

import pytest

from support.grpc_site import GrpcAgent, GrpcSite
from support.processes import ROOT

CLIENTS = ROOT / "tests/clients"
BOTH = ["JSONRPC", "HTTP+JSON"]
SDKS = {
    "python-1": ([sys.executable, CLIENTS / "python_v1.py"], [*BOTH, "GRPC"]),
    "python-0.3": ([ROOT / ".venv/client-v03/bin/python", CLIENTS / "python_v03.py"], [*BOTH, "GRPC"]),
    "js": (["node", CLIENTS / "js/client.js"], BOTH),
    "go-0.3": ([ROOT / ".venv/bin-go/sdk03"], ["JSONRPC", "GRPC"]),
    # Over HTTP+JSON it cancels with the body `null`, which the Python agent rejects with or without the proxy.
    "go-2": ([ROOT / ".venv/bin-go/sdk2"], ["JSONRPC", "GRPC"]),
}
CARD = "/.well-known/agent-card.json"

pytestmark = pytest.mark.parametrize(
    ("sdk", "binding"), [(sdk, binding) for sdk, (_, bindings) in SDKS.items() for binding in bindings]
)


@pytest.fixture(scope="module")
def grpc_site(postgres):
    with GrpcAgent() as agent, GrpcSite(agent, postgres.new_database()) as site:
        yield site


@pytest.fixture
def site(request, binding):
    return request.getfixturevalue("grpc_site" if binding == "GRPC" else "a2a")


def logs(site):
    return [site.tap, site.agent] if isinstance(site, GrpcSite) else [site.tap]


def forwarded(site):
    return [request for log in logs(site) for request in log.forwarded()]


def visit(sdk, binding, visitor, chat):
    """What the SDK's program printed, by step."""
    for log in logs(visitor.site):
        log.clear()
    command = [*SDKS[sdk][0], visitor.proxy.url, binding, visitor.name, visitor.headers["X-Share-Token"], chat.id]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    steps = defaultdict(list)
    for line in map(json.loads, done.stdout.splitlines()):
        steps[line.pop("step")].append(line)
    return dict(steps)


def state_of(line):
    return line["state"].removeprefix("TASK_STATE_").lower()


def test_an_sdk_sends_streams_gets_subscribes_and_cancels_through_a_link(site, alice, chat, writer, sdk, binding):
    steps = visit(sdk, binding, writer, chat)
    assert [line for lines in steps.values() for line in lines if "error" in line] == []

    [sent] = steps["send"]
    assert (state_of(sent), sent["text"]) == ("completed", f"Turn 2, initiated by {writer.name}. You said: sent")
    assert steps["get"] == [sent]

    pieces = [line["text"] for line in steps["stream"] if line["text"]]
    assert len(pieces) > 1
    assert "".join(pieces) == f"Turn 3, initiated by {writer.name}. You said: streamed"
    assert state_of(steps["stream"][-1]) == "completed"

    [slow], [canceled], watched = steps["start"], steps["cancel"], steps["subscribe"]
    assert {line["task"] for line in [canceled, *watched]} == {slow["task"]}
    assert state_of(watched[0]) in ("submitted", "working")
    assert state_of(canceled) == state_of(watched[-1]) == "canceled"

    # A client that followed the card to the agent's own address would have gone around the tap.
    card, *calls = forwarded(site)
    assert card.target == CARD
    assert [call.header("x-user-id") for call in calls] == [[alice.name]] * 6
    assert {call.target.startswith("/rest/") for call in calls} == {binding == "HTTP+JSON"}
    assert {"A2AService/" in call.target for call in calls} == {binding == "GRPC"}

    history = alice.data(f"{chat.path}/tasks")
    assert [task["id"] for task in history] == [chat.task, sent["task"], steps["stream"][0]["task"], slow["task"]]
    assert history[-1]["status"]["state"] == "canceled"


def test_an_sdk_says_why_a_read_only_link_cannot_send_or_stream(site, chat, reader, sdk, binding):
    steps = visit(sdk, binding, reader, chat)
    assert [request.target for request in forwarded(site)] == [CARD]
    # a2a-sdk 0.3 and a2a-go never read the body of a 403. They show its status line, so the sentence must be there too.
    for [refused] in (steps["send"], steps["stream"]):
        assert "This share link is read-only." in refused["error"]
