"""Dropping the token gains nothing."""

import json

from support.site import AGENT, refusal


def test_a_former_visitor_cannot_name_the_session_or_its_tasks(site, alice, bob, chat, writer, wire):
    turn = writer.say("hi", contextId=chat.id)["id"]
    alice.revoke(chat, writer.headers["X-Share-Token"])
    bob, own = bob.on(wire), bob.chat()
    attempts = [
        *((operation, {"id": task}) for operation in ("get", "cancel", "subscribe") for task in (chat.task, turn)),
        ("list", {"contextId": chat.id}),
        ("set_push", {"taskId": chat.task, "url": "https://hook.example"}),
        ("list_push", {"id": chat.task}),
        ("tasks/send", {"id": "new", "sessionId": chat.id}),
        ("send", bob.message("hi", contextId=chat.id)),
        ("stream", bob.message("hi", taskId=chat.task)),
        ("send", bob.message("hi", contextId=own.id, referenceTaskIds=[chat.task])),
        ("send", bob.message("hi") | {"configuration": {"taskPushNotificationConfig": {"taskId": chat.task}}}),
    ]
    with site.backend_sees_nothing():
        for operation, params in attempts:
            assert refusal(bob.rpc(operation, params)) == (404, "not_found"), (operation, params)
        for method, part in [("GET", ""), ("GET", "/tasks"), ("PUT", ""), ("DELETE", ""), ("POST", "/events")]:
            answer = bob.request(method, chat.path + part, params={"user_id": alice.name})
            assert refusal(answer) == (404, "not_found"), (method, part)
        answer = bob.request("POST", "/api/sessions", json={"id": chat.id, "agent_ref": AGENT})
        assert refusal(answer) == (404, "not_found")
    assert alice.on(wire).result("get", {"id": turn})["id"] == turn
    assert alice.say("still mine", contextId=chat.id)["contextId"] == chat.id


def test_someone_not_signed_in_cannot_name_it_either(site, chat, reader):
    with site.backend_sees_nothing():
        assert refusal(site.nobody().get(chat.path)) == (404, "not_found")
        assert refusal(site.nobody().send("hi", contextId=chat.id)) == (404, "not_found")


def test_a_link_to_one_session_does_not_lift_the_guard_on_another(site, alice, chat, writer):
    other = alice.chat()
    alice.share(other)
    with site.backend_sees_nothing():
        assert refusal(writer.get(other.path)) == (404, "not_found")
        assert refusal(writer.request("DELETE", other.path)) == (404, "not_found")


def test_every_spelling_of_an_id_is_guarded(site, bob, chat, reader):
    call = '{"jsonrpc":"2.0","id":1,%s}'
    send = call % '"method":"message/send","params":{%s}'
    escaped = "".join(f"\\u{ord(c):04x}" for c in chat.id)
    bodies = [
        send % f'"message":{{"context_id":"{chat.id}"}}',
        send % f'"MESSAGE":{{"CONTEXTID":"{chat.id}"}}',
        send % f'"message":{{"context\\u0049d":"{escaped}"}}',
        send % f'"message":{{"contextId":"mine","contextId":"{chat.id}"}}',
        send % f'"message":{{"contextId":"{chat.id}"}},"message":{{"contextId":"mine"}}',
        send % f'"message":{{"ta\u017f\u212aId":"{chat.task}"}}',
        call % f'"Method":"tasks/get","PARAMS":{{"ID":"{chat.task}"}}',
    ]
    with site.backend_sees_nothing():
        for body in bodies:
            for content_type in ("application/json", "text/plain"):
                assert refusal(bob.post_raw(body, headers={"Content-Type": content_type})) == (404, "not_found"), body
        assert bob.wire_request("GET", "/api/%73essions/" + "".join(f"%{ord(c):02x}" for c in chat.id))[0] == 404


def test_what_could_hide_an_id_is_refused(site, bob, chat, reader):
    call = json.dumps(bob.call("get", {"id": chat.task}))
    with site.backend_sees_nothing():
        assert refusal(bob.post_raw(f"[{call}]")) == (400, "not_supported")
        grpc = bob.post_raw(b"\0", "/a2a.v1.A2AService/GetTask", {"Content-Type": "application/grpc+proto"})
        assert refusal(grpc) == (400, "not_supported")
        for body in (
            call + " {}",
            call[:-1] + ',"x":NaN}',
            *(call.encode(to) for to in ("utf-16", "utf-32", "utf-8-sig")),
        ):
            assert refusal(bob.post_raw(body, headers={"Content-Type": "text/plain"})) == (400, "invalid_json")
        for headers in ({"Content-Encoding": "gzip"}, {"Content-Type": "application/json; charset=utf-7"}):
            assert refusal(bob.post_raw(call, headers=headers)) == (400, "ambiguous_request")
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        for body in (f"jsonrpc=2.0&method=tasks/get&params[id]={chat.task}", '{"a":"&jsonrpc=2.0&"}'):
            assert bob.post_raw(body, headers=form).status_code == 400
        for params in ([chat.task], {"id": [chat.task]}, {"id": chat.task + " "}):
            assert bob.rpc("get", params).status_code == 400


def test_a_tunnel_to_http2_is_not_opened(site, bob):
    site.tap.clear()
    bob.get("/health", headers={"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": ""})
    assert not {"upgrade", "http2-settings"} & dict(site.tap.only().headers).keys()
