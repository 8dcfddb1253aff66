"""What a link lends, and what it does not."""

import json

import pytest

from support.site import answer_of, refusal, task_of


def test_read_only_link_gets_lists_and_subscribes(site, alice, chat, reader, wire):
    reader = reader.on(wire)
    assert [task["id"] for task in reader.data(f"{chat.path}/tasks")] == [chat.task]
    assert reader.result("get", {"id": chat.task}) == alice.on(wire).result("get", {"id": chat.task})

    site.tap.clear()
    assert reader.rpc("list", {"contextId": chat.id}).status_code == 200
    assert site.tap.only().header("x-user-id") == [alice.name]

    with alice.stream("stream", alice.message("slow", contextId=chat.id)) as events:
        running = task_of(next(events))
        site.tap.clear()
        with reader.proxy.http.stream(
            "POST", site.rpc_path, json=reader.call("subscribe", {"id": running}), headers=reader.headers, timeout=40
        ) as answer:
            assert answer.headers["Content-Type"].startswith("text/event-stream")
        assert site.tap.only().header("x-user-id") == [alice.name]


def test_read_only_link_cannot_write(site, chat, reader, wire):
    reader = reader.on(wire)
    with site.backend_sees_nothing():
        for operation in ("send", "stream"):
            assert refusal(reader.rpc(operation, reader.message("hi", contextId=chat.id))) == (403, "read_only")
        assert refusal(reader.rpc("cancel", {"id": chat.task})) == (403, "read_only")
        for method, path in [("PUT", ""), ("PATCH", ""), ("DELETE", ""), ("POST", "/events")]:
            assert refusal(reader.request(method, chat.path + path, json={"name": "x"})) == (403, "read_only")


def test_a_refusal_is_worded_for_its_route(chat, reader):
    call = reader.send("hi", contextId=chat.id).json()
    assert (call["jsonrpc"], call["id"], call["error"]["message"]) == ("2.0", "call-7", "This share link is read-only.")
    assert reader.request("DELETE", chat.path).json() == {"error": "This share link is read-only.", "code": "read_only"}


def test_a_visitors_turn_lands_in_the_owners_session(alice, bob, chat, writer, wire):
    writer = writer.on(wire)
    task = writer.say("from bob", contextId=chat.id)
    assert "You said: from bob" in answer_of(task)
    with writer.stream("stream", writer.message("streamed", contextId=chat.id)) as events:
        streamed = {task_of(event) for event in events if "artifact" not in json.dumps(event)}
    history = alice.data(f"{chat.path}/tasks")
    assert [turn["id"] for turn in history] == [chat.task, task["id"], *streamed]
    senders = [(turn["history"][0].get("metadata") or {}).get("initiated_by") for turn in history]
    assert senders == [None, bob.name, bob.name]
    assert bob.data("/api/sessions") == []


def test_read_write_link_cancels_a_task(site, alice, chat, writer, wire):
    with alice.stream("stream", alice.message("slow", contextId=chat.id)) as events:
        running = task_of(next(events))
        site.tap.clear()
        assert writer.on(wire).rpc("cancel", {"id": running}).status_code == 200
        assert site.tap.only().header("x-user-id") == [alice.name]


def test_no_link_changes_the_session_or_leaves_a_webhook(site, chat, writer, wire):
    writer = writer.on(wire)
    hook = {"url": "https://hook.example"}
    with site.backend_sees_nothing():
        for method, path in [("PUT", ""), ("PATCH", ""), ("DELETE", ""), ("POST", "/events")]:
            assert refusal(writer.request(method, chat.path + path, json={"name": "x"})) == (403, "owner_only")
        for operation in ("set_push", "list_push"):
            assert refusal(writer.rpc(operation, {"taskId": chat.task, **hook})) == (403, "push_not_allowed")
        for key in ("pushNotificationConfig", "taskPushNotificationConfig", "push_notification_config"):
            params = writer.message("hi", contextId=chat.id) | {"configuration": {key: hook}}
            assert refusal(writer.rpc("send", params)) == (403, "push_not_allowed")
    params = writer.message("hi", contextId=chat.id) | {"configuration": {"pushNotificationConfig": None}}
    assert writer.rpc("send", params).status_code == 200


def test_a_link_does_not_reach_the_owners_other_session(site, alice, chat, writer, wire):
    writer, other = writer.on(wire), alice.chat("private")
    attempts = [
        *((operation, {"id": task}) for operation in ("get", "cancel", "subscribe") for task in (other.task, "none")),
        ("get", {"taskId": chat.task}),
        ("get", {"id": chat.task, "taskId": other.task}),
        ("list", {}),
        ("list", {"contextId": ""}),
        ("list", {"contextId": other.id}),
        ("send", writer.message("hi")),
        ("send", writer.message("hi") | {"contextId": chat.id}),
        ("send", writer.message("hi", contextId=other.id)),
        ("send", writer.message("hi", taskId=other.task)),
        ("send", writer.message("hi", contextId=other.id, taskId=chat.task)),
        ("send", writer.message("hi", contextId=chat.id, taskId=other.task)),
        ("send", writer.message("hi", contextId=chat.id, referenceTaskIds=[chat.task, other.task])),
        ("send", writer.message("hi", referenceTaskIds=[chat.task])),
    ]
    with site.backend_sees_nothing():
        for operation, params in attempts:
            assert refusal(writer.rpc(operation, params)) == (403, "wrong_session"), params
    assert [writer.get(other.path + part).status_code for part in ("", "/tasks")] == [404, 404]
    assert "again" in answer_of(writer.say("again", contextId=chat.id, referenceTaskIds=[chat.task]))


def test_a_link_does_not_reach_another_agent(site, chat, writer):
    path = "/api/a2a/kagent/other/" if site.backend == "kagent" else "/admin/reset"
    site.tap.clear()
    assert refusal(writer.rpc("send", writer.message("hi", contextId=chat.id), path)) == (403, "wrong_agent")
    assert refusal(writer.rpc("get", {"id": "unseen"}, path)) == (403, "wrong_agent")
    assert [request for request in site.tap.requests if request.target == path] == []


def test_what_is_not_understood_is_not_lent(site, chat, writer):
    get = writer.call("get", {"id": chat.task})
    with site.backend_sees_nothing():
        for answer in (
            writer.rpc("tasks/send", {"id": chat.task}),
            writer.rpc("TASKS/GET", {"id": chat.task}),
            writer.post_raw(json.dumps([get])),
            writer.post_raw(b"\0\0\0\0\0", "/lf.a2a.v1.A2AService/GetTask", {"Content-Type": "application/grpc"}),
            writer.get(chat.path, headers={"Connection": "Upgrade", "Upgrade": "websocket"}),
        ):
            assert refusal(answer) == (403, "not_allowed")


def test_the_backend_hears_of_no_user_but_the_owner(site, alice, chat, reader):
    carriers = [
        "X_User_Id: mallory",
        "X-Forwarded-User: mallory",
        "X-Forwarded-Groups: mallory",
        "X-Auth-Request-Email: mallory",
        "Cookie: session=mallory",
        "X-Agent-Name: mallory",
        "X-HTTP-Method-Override: mallory",
        "X-Share-Passcode: mallory",
    ]
    site.tap.clear()
    body = json.dumps(reader.call("get", {"id": chat.task})).encode()
    status, _ = reader.wire_request("POST", f"{site.rpc_path}?user_id=mallory&user%5Fid=mallory", carriers, body)
    assert status == 200
    sent = site.tap.only()
    assert (sent.target, sent.header("x-user-id"), sent.body) == (site.rpc_path, [alice.name], body)
    everything = repr(site.tap.requests)
    assert "mallory" not in everything and reader.headers["X-Share-Token"] not in everything


def test_unrelated_routes_go_on_as_the_visitor(site, bob, reader):
    own = bob.chat()
    assert [session["id"] for session in reader.data("/api/sessions")] == [own.id]
    assert reader.data(own.path)["read_only"] is False
    for method, path in [("POST", "/api/feedback"), ("GET", f"{site.rpc_path}.well-known/agent-card.json")]:
        site.tap.clear()
        reader.request(method, path, json={"isPositive": True} if method == "POST" else None)
        assert site.tap.only().header("x-user-id") == [bob.name]
        assert site.tap.only().header("x-share-token") == []


@pytest.mark.parametrize("token", ["0" * 48, "0" * 47, "Z" * 48, "0" * 5000, "' OR 1=1 --"], ids=range(5))
def test_a_bad_token_opens_nothing(site, bob, chat, token):
    with site.backend_sees_nothing():
        assert refusal(bob.holding(token).get(chat.path)) == (403, "invalid_token")
        assert refusal(bob.holding(token).send("hi", contextId=chat.id)) == (403, "invalid_token")


def test_a_visitor_must_be_signed_in_and_hold_one_token(site, chat, reader):
    token = reader.headers["X-Share-Token"]
    with site.backend_sees_nothing():
        assert refusal(site.nobody().holding(token).get(chat.path)) == (401, "sign_in_required")
        assert refusal(reader.get(chat.path, headers={"X-Share-Token": "0" * 48})) == (403, "invalid_token")


def test_no_secret_reaches_the_log(site, alice, chat, reader):
    token = reader.headers["X-Share-Token"]
    reader.get(chat.path, headers={"Authorization": "Bearer top-secret"})
    reader.send("hi", contextId=chat.id)
    reader.get(f"/share/{token}/none?share={token}")
    reader.wire_request("GET", "/", ["Broken Header: top-secret"])
    assert token not in alice.post_raw(json.dumps({token: 1}), f"{chat.path}/shares").text
    reader.request("DELETE", f"{chat.path}/shares/{token}")
    alice.revoke(chat, token)
    assert token not in reader.get(chat.path).text
    assert token not in site.proxy.log() and "top-secret" not in site.proxy.log()
    logged = [
        (event["code"], event["reason"]) for event in site.proxy.events("refused") if event.get("user") == reader.name
    ]
    assert ("read_only", "This share link is read-only.") in logged
