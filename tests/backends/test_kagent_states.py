"""States of kagent that its API cannot bring about, so only the stand-in can show them."""

import json
import time
import uuid

import pytest

from support.pages import live
from support.processes import eventually
from support.scripted import response
from support.site import AGENT, Site, refusal


@pytest.fixture
def site(postgres, stand_in):
    with Site("kagent", stand_in.url, postgres.new_database()) as site:
        yield site


def test_a_link_works_again_when_its_session_is_restored(stand_in, alice, chat, reader):
    alice.data(chat.path, "DELETE")
    assert refusal(reader.get(chat.path)) == (404, "session_gone")
    stand_in.deleted.remove((chat.id, alice.name))
    eventually(lambda: reader.get(chat.path).status_code == 200)


def test_a_link_does_not_open_a_new_session_that_reuses_the_id(stand_in, alice, bob, chat, reader):
    del stand_in.sessions[chat.id, alice.name]
    alice.chat(contextId=chat.id)
    assert refusal(reader.get(chat.path)) == (404, "session_gone")
    assert bob.holding(alice.share(chat)).get(chat.path).status_code == 200


def test_a_history_of_many_megabytes_arrives_whole(stand_in, alice, chat, reader):
    for number in range(40):
        stand_in.add_event(alice.name, chat.id, json.dumps({"content": f"{number} headers " * 20_000}))
    data = reader.data(chat.path, params={"order": "asc"})
    assert (data["events"][-40:], data["read_only"]) == (stand_in.events[chat.id, alice.name][-40:], True)


def test_a_session_that_was_never_shared_is_left_to_kagent(site, bob, chat):
    assert bob.result("get", {"id": chat.task})["id"] == chat.task


def test_the_sessions_own_agent_keeps_its_tasks_without_naming_a_user(site, alice, chat, reader):
    own, other = (site.nobody().sending({"X-Agent-Name": f"kagent__NS__{name}"}) for name in ("my_agent", "other"))
    task = own.data(f"/api/tasks/{chat.task}")
    own.data("/api/tasks", "POST", 201, json=task)
    assert own.data(chat.path, params={"user_id": alice.name})["session"]["id"] == chat.id
    with site.backend_sees_nothing():
        assert other.get(f"/api/tasks/{chat.task}").status_code == 404
        assert own.get(chat.path).status_code == 404
        assert own.get(f"/api/tasks/{chat.task}", params={"user_id": "bob"}).status_code == 404


def test_a_task_that_only_the_agent_knows_is_guarded(scripted_sites, scripted):
    site, session = scripted_sites["kagent"], str(uuid.uuid4())
    alice, bob = site.user("alice"), site.user("bob")
    row = {"id": session, "user_id": alice.name, "created_at": "2026-01-01T00:00:00.123456789+02:00"}

    def script(connection, head):
        if head.startswith("GET /api/sessions"):
            connection.sendall(response({"data": {"session": row}}))
        elif head.startswith("GET /api/tasks"):
            connection.sendall(response({"error": "Task not found"}, status="404 Not Found"))
        elif "mode=list" in head:
            connection.sendall(response({"result": {"tasks": [{"contextId": session}, {"contextId": "open"}]}}))
        else:
            connection.sendall(response({"result": {"id": "kept", "contextId": session}}))

    scripted.script = script
    token = alice.data(f"/api/sessions/{session}/shares", "POST", 201)["token"]
    assert bob.holding(token).data(f"/api/sessions/{session}")["read_only"] is True
    with site.backend_sees_nothing():
        assert refusal(bob.rpc("get", {"id": "kept"})) == (404, "not_found")
    listed = bob.rpc("list", {}, f"/api/a2a/{AGENT}/?mode=list&user_id={alice.name}").json()["result"]
    assert listed == {"tasks": [{"contextId": "open"}]}


def test_an_idle_page_reads_the_history_again_only_when_the_session_changes(site, stand_in, alice, chat, reader):
    def readings():
        return sum(request.target.endswith(f"{chat.id}/tasks") for request in site.tap.requests)

    with live(reader) as events:
        assert any("You said: hello" in str(event) for event in events)
        before = readings()
        time.sleep(11)
        assert readings() == before
        stand_in.save(stand_in.tasks[chat.task] | {"id": "later"})
        assert any("later" in str(event) for event in events)
