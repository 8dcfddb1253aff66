"""kagent's own routes. Part of the contract: these also run against a real controller."""

import json
import uuid

import pytest

from support.processes import eventually
from support.site import AGENT, refusal


@pytest.fixture
def site(kagent):
    return kagent


def invoke(session, key="context_id"):
    arguments = {"agent": AGENT, "task": "hi", key: session}
    return {
        "jsonrpc": "2.0",
        "id": 1,
        "method": "tools/call",
        "params": {"name": "invoke_agent", "arguments": arguments},
    }


def test_the_task_store_is_no_way_around_the_guard(site, alice, bob, chat, reader):
    task = {"kind": "task", "status": {"state": "completed"}}
    for query in ({}, {"user_id": alice.name}):
        assert bob.get(f"/api/tasks/{chat.task}", params=query).status_code == 404
        assert bob.request("DELETE", f"/api/tasks/{chat.task}", params=query).status_code == 404
    assert alice.data(f"/api/tasks/{chat.task}")["contextId"] == chat.id
    with site.backend_sees_nothing():
        for ids in ({"id": "planted", "contextId": chat.id}, {"id": "planted", "CONTEXTID": chat.id}):
            assert refusal(bob.request("POST", "/api/tasks", json=task | ids)) == (404, "not_found")
    assert bob.request("POST", "/api/tasks", json=task | {"id": chat.task, "contextId": "mine"}).is_error
    assert [task["id"] for task in alice.data(f"{chat.path}/tasks")] == [chat.task]


def test_a_link_reads_its_own_stored_tasks_and_writes_none(site, alice, chat, reader, writer):
    other = alice.chat()
    assert reader.data(f"/api/tasks/{chat.task}")["id"] == chat.task
    with site.backend_sees_nothing():
        assert refusal(writer.get(f"/api/tasks/{other.task}")) == (403, "wrong_session")
        assert refusal(reader.request("DELETE", f"/api/tasks/{chat.task}")) == (403, "read_only")
        assert refusal(writer.request("DELETE", f"/api/tasks/{chat.task}")) == (403, "owner_only")
        assert refusal(writer.request("POST", "/api/tasks", json={"contextId": chat.id})) == (403, "owner_only")


def test_mcp_is_no_way_around_the_guard(site, alice, bob, chat, writer):
    with site.backend_sees_nothing():
        for path in ("/mcp", "/mcp/", "/mcpx"):
            for key in ("context_id", "Context_ID"):
                assert refusal(bob.request("POST", path, json=invoke(chat.id, key))) == (404, "not_found")
        assert refusal(bob.request("POST", "/mcp", json=[invoke(chat.id)])) == (400, "not_supported")
        assert refusal(writer.request("POST", "/mcp", json=invoke(chat.id))) == (403, "not_allowed")
    alice.request("POST", "/mcp", json=invoke(chat.id))
    assert site.tap.only().json() == invoke(chat.id)


def test_harness_routes_are_guarded(site, bob, chat, reader):
    with site.backend_sees_nothing():
        for path in (f"acp/{chat.id}", f"sessions/{chat.id}/status"):
            assert refusal(bob.get(f"/api/agentharnesses/{AGENT}/{path}")) == (404, "not_found")


def test_an_id_that_an_agent_would_turn_into_another_is_refused(site, bob, chat, reader):
    with site.backend_sees_nothing():
        for task in (f"{chat.task}?x", f"{chat.task}#", f"x/../{chat.task}", f"%{ord(chat.task[0]):x}{chat.task[1:]}"):
            assert refusal(bob.rpc("get", {"id": task})) == (400, "ambiguous_request")


def test_a_second_holder_of_the_id_cannot_share_or_use_it(site, alice, bob):
    chat = alice.chat(contextId=str(uuid.uuid4()))
    bob.data("/api/sessions", "POST", 201, json={"id": chat.id, "agent_ref": AGENT})
    alice.share(chat)
    assert bob.request("POST", f"{chat.path}/shares").status_code == 404
    assert bob.get(f"{chat.path}/tasks").status_code == 404


def test_nobody_reads_anothers_bearer_from_the_history(site, alice, bob):
    alice, bob = (
        person.sending({"Authorization": person.headers.get("Authorization", f"Bearer of-{person.name}")})
        for person in (alice, bob)
    )
    chat = alice.chat("the question")
    assert alice.headers["Authorization"] in json.dumps(alice.data(chat.path))
    writer = bob.holding(alice.share(chat, read_only=False))
    site.tap.clear()
    writer.say("the follow-up", contextId=chat.id)
    assert site.tap.forwarded()[0].header("authorization") == [bob.headers["Authorization"]]
    for person in (alice, writer):
        history = json.dumps(person.data(chat.path)["events"])
        assert "the question" in history and "the follow-up" in history
        assert "Bearer" not in history


def test_a_visitor_pages_through_the_history(chat, reader):
    oldest_first = reader.data(chat.path, params={"order": "asc"})["events"]
    assert len(oldest_first) >= 2
    assert reader.data(chat.path, params={"limit": 1})["events"] == oldest_first[-1:]


def test_the_card_advertises_our_address(site, alice):
    card = alice.get(f"{site.rpc_path}.well-known/agent-card.json").json()
    assert {interface["url"] for interface in [card, *card["supportedInterfaces"]]} == {site.proxy.url + site.rpc_path}


def test_a_link_is_shut_while_its_session_is_with_another_agent(site, alice, chat, writer):
    token, other = writer.headers["X-Share-Token"], alice.create_agent()
    alice.data(chat.path, "PATCH", json={"agent_ref": other})
    eventually(lambda: writer.get(chat.path).status_code == 404, 1)
    with site.backend_sees_nothing():
        for answer in (
            writer.send("hi", contextId=chat.id),
            writer.request("POST", f"/share/{token}/messages", json={"text": "hi"}),
            writer.request("POST", f"{chat.path}/fork"),
        ):
            assert refusal(answer) == (404, "session_moved")
    assert [link["token"] for link in alice.data(f"{chat.path}/shares")] == [token]
    alice.data(chat.path, "PATCH", json={"agent_ref": AGENT})
    eventually(lambda: writer.get(chat.path).is_success, 1)
