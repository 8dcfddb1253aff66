"""A2A's HTTP+JSON binding, under the same policy as JSON-RPC."""

import json
import uuid

import pytest

from support.site import Chat, refusal

BASES = {"0.3": "/rest/v1", "1.0": "/rest"}


@pytest.fixture
def site(a2a):
    return a2a


def message(wire, text="hi", **members):
    parts = {"content" if wire == "0.3" else "parts": [{"text": text}]}
    return {"message": {"messageId": str(uuid.uuid4()), "role": "ROLE_USER", **parts, **members}}


def test_a_link_sends_streams_gets_subscribes_and_cancels(site, alice, chat, writer, wire):
    writer, base = writer.on(wire), BASES[wire]
    sent = writer.request("POST", f"{base}/message:send", json=message(wire, contextId=chat.id)).json()["task"]
    assert sent["history"][0]["metadata"] == {"initiated_by": writer.name}
    assert writer.get(f"{base}/tasks/{sent['id']}", params={"historyLength": 1}).json()["contextId"] == chat.id

    def events(answer):
        return (json.loads(line[5:]) for line in answer.iter_lines() if line.startswith("data:"))

    http, slow = site.proxy.http, message(wire, "slow", contextId=chat.id)
    with http.stream("POST", f"{base}/message:stream", json=slow, headers=writer.headers) as answer:
        stream = events(answer)
        task = next(stream)["task"]["id"]
        for method in ("GET", "POST"):
            with http.stream(method, f"{base}/tasks/{task}:subscribe", headers=writer.headers) as second:
                assert next(events(second))["task"]["id"] == task
        assert "CANCEL" in writer.request("POST", f"{base}/tasks/{task}:cancel").json()["status"]["state"]
    assert len(alice.data(f"{chat.path}/tasks")) == 3


def test_a_link_is_held_to_the_same_rules(site, alice, chat, reader, writer, wire):
    reader, writer, base, other = reader.on(wire), writer.on(wire), BASES[wire], alice.chat()
    ours, hook = message(wire, contextId=chat.id), {"pushNotification": {"url": "https://hook.example"}}
    attempts = [
        (reader, "POST", "/message:send", ours, "read_only"),
        (reader, "POST", "/message%3Astream", ours, "read_only"),
        (reader, "POST", f"/tasks/{chat.task}:cancel", None, "read_only"),
        (writer, "POST", "/message:send", message(wire), "wrong_session"),
        (writer, "POST", "/message:send", message(wire, contextId=other.id), "wrong_session"),
        (writer, "POST", "/message:send", ours | {"configuration": hook}, "push_not_allowed"),
        (writer, "GET", f"/tasks/{other.task}", None, "wrong_session"),
        (writer, "GET", f"/tasks/{other.task}:subscribe", None, "wrong_session"),
        (writer, "GET", f"/tasks/{chat.task}?id={other.task}", None, "ambiguous_request|wrong_session"),
        (writer, "POST", f"/tasks/{chat.task}:cancel", {"id": other.task}, "wrong_session"),
        (writer, "POST", f"/tasks/{chat.task}:cancel", {"name": f"tasks/{other.task}"}, "wrong_session"),
        (writer, "POST", f"/tasks/{chat.task}:cancel", writer.call("get", {"id": other.task}), "ambiguous_request"),
        (writer, "GET", "/tasks", None, "wrong_session"),
        (writer, "GET", "/tasks", {"contextId": chat.id}, "ambiguous_request"),
        (writer, "GET", f"/tasks?contextId={chat.id}&contextId=", None, "ambiguous_request"),
        (writer, "GET", f"/tasks/{chat.task}/pushNotificationConfigs", None, "push_not_allowed"),
        (writer, "DELETE", f"/tasks/{chat.task}", None, "not_allowed"),
    ]
    with site.backend_sees_nothing():
        for person, method, path, body, codes in attempts:
            status, code = refusal(person.request(method, base + path, json=body))
            assert code in codes.split("|") and status in (400, 403), (method, path)


def test_dropping_the_token_gains_nothing(site, bob, chat, wire):
    bob, base = bob.on(wire), BASES[wire]
    attempts = [
        ("GET", f"{base}/tasks/{chat.task}", None),
        ("GET", f"{base}/TASKS/{chat.task}:SUBSCRIBE", None),
        ("GET", f"/rest/any-tenant/tasks/{chat.task}", None),
        ("POST", f"{base}/tasks/{chat.task}%3Acancel", None),
        ("POST", f"{base}/tasks/{chat.task}/pushNotificationConfigs", {"url": "https://hook.example"}),
        ("GET", f"{base}/tasks?context_id={chat.id}", None),
        ("POST", f"{base}/message:send", message(wire, contextId=chat.id)),
        ("POST", f"{base}/message:send", {"request": {"context_id": chat.id}}),
    ]
    with site.backend_sees_nothing():
        for method, path, body in attempts:
            assert refusal(bob.request(method, path, json=body)) == (404, "not_found"), path


def test_lists_show_only_what_the_caller_may_see(alice, bob, chat, reader):
    def listed(person, **params):
        return [task["id"] for task in person.on("1.0").get("/rest/tasks", params=params).json()["tasks"]]

    other = alice.chat()
    assert (listed(alice), listed(bob), listed(reader, contextId=chat.id)) == ([other.task, chat.task], [], [chat.task])


def test_a_link_stays_in_its_sessions_tenant(site, alice, bob):
    alice = alice.on("1.0")
    task = alice.request("POST", "/rest/acme/message:send", json=message("1.0")).json()["task"]
    chat = Chat(task["contextId"], task["id"])
    reader = bob.on("1.0").holding(alice.share(chat))
    assert reader.get(f"/rest/acme/tasks/{chat.task}").json()["id"] == chat.task
    assert reader.result("get", {"id": chat.task, "tenant": "acme"})["id"] == chat.task
    assert [found["id"] for found in reader.data(f"{chat.path}/tasks")] == [chat.task]
    with site.backend_sees_nothing():
        for path in ("/rest/other/tasks/%s", "/rest/tasks/%s"):
            assert refusal(reader.get(path % chat.task)) == (403, "wrong_agent"), path
        assert refusal(reader.rpc("get", {"id": chat.task})) == (403, "wrong_agent")
        for path in ("/rest/acme/tasks/%s?tenant=other", "/rest/tasks/%s?tenant=acme"):
            assert refusal(reader.get(path % chat.task)) == (400, "ambiguous_request"), path
