"""Our links on kagent 1.x, over JSON-RPC, gRPC and gRPC-Web: who gets in, who stays out, and what kagent sees."""

import json
import time

import pytest

from support import site
from support.kagent_v1 import AGENT, HITL, OTHER_AGENT, answer_of, encoded, frame, message, path_of, refusal
from support.kagent_v1_site import HELLO, reading, writing
from support.pages import answer, everything, lines, live, page, turns, write
from support.processes import eventually
from support.site import Chat

DENIED = "PERMISSION_DENIED"
HOOK = {"url": "https://hook.example/"}


def senders(person):
    return [sender for sender, _ in lines(person) if sender != "agent"]


def test_a_read_only_link_reads_and_does_nothing_else(front, alice, reader, chat):
    reader.reads(chat)
    for client in reader.clients():
        assert client.tasks(chat.id) == alice.over(client.binding).tasks(chat.id)
        assert client.call("SubscribeToTask", id=chat.task)["task"]["id"] == chat.task
    assert reader.data(chat.path)["read_only"] and not alice.data(chat.path)["read_only"]
    assert [task["id"] for task in reader.data(f"{chat.path}/tasks")] == [chat.task]
    reader.refused(writing(chat), DENIED, "read-only")
    reader.refused(lambda client: next(client.stream(HELLO, chat.id)), DENIED, "read-only")
    reader.refused(lambda client: client.call("CancelTask", id=chat.task), DENIED, "read-only")
    with front.backend_sees_nothing():
        write(reader, 403, text=HELLO)


def test_an_interactive_link_sends_under_the_visitors_name_whatever_they_write(alice, writer, chat):
    for client in writer.clients():
        task = client.send(HELLO, chat.id, metadata={"initiated_by": alice.name, "kept": 7})
        kept = task["history"][0]["metadata"]
        assert (task["contextId"], kept["initiated_by"], kept["kept"]) == (chat.id, writer.name, 7)
        *_, last = client.stream(HELLO, chat.id)
        assert last["task"]["history"][0]["metadata"]["initiated_by"] == writer.name and answer_of(last["task"])
    assert senders(writer) == ["owner", *[writer.name] * 6]
    writer.refused(writing(chat, role="ROLE_AGENT"), "INVALID_ARGUMENT", "must be user")
    thought = [{"text": HELLO, "metadata": {"kagent.dev/a2a/thought": True}}]
    for fields in ({"metadata": {"kagent.dev/a2a/model": "dear"}}, {"parts": thought}):
        writer.refused(writing(chat, **fields), "INVALID_ARGUMENT", "the agent's to set")


def test_an_owner_who_writes_someone_elses_name_is_shown_as_the_owner(alice, reader, chat):
    for client in alice.clients():
        task = client.send(HELLO, chat.id, metadata={"initiated_by": reader.name})
        assert task["history"][0]["metadata"]["initiated_by"] == reader.name
    assert senders(reader) == ["owner"] * 4
    # In a session that the message itself opens.
    for client in alice.clients():
        task = client.send(HELLO, metadata={"initiated_by": reader.name})
        assert senders(reader.holding(alice.share(Chat(task["contextId"], "")))) == ["owner"], client.binding


def test_an_owner_cannot_take_a_name_by_another_spelling_of_the_path(alice, reader, chat):
    method = path_of("SendMessage")
    for path in (method, f"/api{method.replace('A2A', '%41%32A')}", f"/%61pi{method}", f"/api%2F{method[1:]}"):
        sent = {"tenant": AGENT, "message": message(HELLO, chat.id, metadata={"initiated_by": reader.name})}
        kind = {"Content-Type": "application/grpc-web+proto"}
        alice.request("POST", path, kind, content=frame(encoded("SendMessage", sent)))
    assert set(senders(reader)) == {"owner"} and len(senders(reader)) > 1


def test_a_link_opens_one_session_of_one_agent(alice, writer, chat):
    other = alice.chat()
    for act in (
        reading(other),
        writing(other),
        writing(chat, taskId=other.task),
        writing(chat, referenceTaskIds=[other.task]),
        lambda client: client.send(HELLO),
        lambda client: client.send(HELLO, chat.id.upper()),
        lambda client: client.tasks(other.id),
        lambda client: client.call("ListTasks"),
        lambda client: client.call("CancelTask", id=other.task),
        lambda client: client.call("SubscribeToTask", id=other.task),
    ):
        writer.refused(act, DENIED)
    for act in (reading(chat), writing(chat)):
        writer.refused(lambda client, act=act: act(client.but(agent=OTHER_AGENT)), DENIED, "agent")
    with writer.site.backend_sees_nothing():
        assert refusal(reading(chat), writer.over("grpc").but(agent="")).status == "INVALID_ARGUMENT"
    # In JSON-RPC the path names the agent, and kagent refuses a tenant that differs.
    refusal(writer.over("json-rpc").call, "SendMessage", tenant=OTHER_AGENT, message=message(HELLO, chat.id))
    assert writer.get(f"{other.path}/tasks").status_code in (403, 404)
    assert [len(alice.over("grpc").tasks(it.id)) for it in (chat, other)] == [1, 1]
    assert len(alice.over("grpc").sessions()) == 2


def test_no_link_sets_a_webhook_or_manages_the_session_or_its_links(front, writer, chat):
    inline = {"message": message(HELLO, chat.id), "configuration": {"taskPushNotificationConfig": HOOK}}
    writer.refused(lambda client: client.call("SendMessage", **inline), DENIED)
    writer.refused(lambda client: client.call("CreateTaskPushNotificationConfig", taskId=chat.task, **HOOK), DENIED)
    writer.refused(lambda client: client.call("ListTaskPushNotificationConfigs", taskId=chat.task), DENIED)
    with front.backend_sees_nothing():
        assert writer.request("DELETE", chat.path).status_code == 403
        assert writer.request("POST", f"{chat.path}/shares").status_code == 404
    writer.reads(chat)


def test_what_is_not_offered_is_refused_with_a_sentence(front, alice, writer, chat):
    with front.backend_sees_nothing():
        for binding in ("grpc", "grpc-web"):
            for method in ("GetSession", "UpdateSessionName", "DeleteSession", "RevertSession", "CreateSessionShare"):
                refused = refusal(writer.over(binding).call, method, sessionId=chat.id)
                assert refused.status == DENIED and "does not open in kagent's own UI" in refused.text
        for person, method, path, words in [
            (alice, "POST", f"{chat.path}/fork", "cannot be copied"),
            (writer, "POST", f"{chat.path}/fork", "cannot be copied"),
            (alice, "POST", "/api/sessions", "SessionService"),
            (alice, "PUT", chat.path, "SessionService"),
        ]:
            got = person.request(method, path, json={"name": "New"} if "fork" not in path else None)
            assert site.refusal(got) == (403, "not_offered") and words in got.text, (method, path)


def test_guests_get_in_only_by_a_public_link(front, alice, chat):
    guest = front.guest(alice.share(chat, read_only=False, audience="public"))
    for client in guest.clients():
        assert client.send(HELLO, chat.id)["history"][0]["metadata"]["initiated_by"] == "Guest"
    assert senders(guest) == ["owner", *["Guest"] * 3]
    front.guest(alice.share(chat)).refused(reading(chat), "UNAUTHENTICATED")
    with front.backend_sees_nothing():
        assert refusal(guest.over("grpc").create).status == DENIED
        assert guest.get("/api/sessions").status_code in (401, 403)


def test_a_passcode_and_an_audience_are_asked_for(front, alice, bob, chat):
    locked = bob.holding(alice.share(chat, passcode="open sesame"))
    locked.refused(reading(chat), "UNAUTHENTICATED", "passcode")
    locked.sending({"X-Share-Passcode": "open barley"}).refused(reading(chat), "UNAUTHENTICATED", "passcode")
    locked.sending({"X-Share-Passcode": "open sesame"}).reads(chat)
    token = alice.share(chat, allowed_users=[bob.name])
    bob.holding(token).reads(chat)
    front.visitor(token, "carol").refused(reading(chat), DENIED)
    alice.change(chat, token, paused=True)
    bob.holding(token).refused(reading(chat), DENIED, "paused")


@pytest.mark.stand_in
def test_redacted_and_snapshot_links_show_only_their_part_and_only_on_the_page(alice, bob):
    chat = alice.chat("Please restart it, with password=hunter2hunter2")
    whole, redacted, snapshot = (
        bob.holding(alice.share(chat, **{it: True})) for it in ("read_only", "redact", "snapshot")
    )
    before = lines(whole)
    for hidden in ("hunter2", "checkout-7d9f"):
        assert all(hidden in shown for shown in everything(whole))
        assert not any(hidden in shown for shown in everything(redacted))
    assert not any(chat.id in shown or chat.task in shown for shown in everything(redacted))
    assert ("agent", "One pod is stuck.") in lines(redacted)
    owner = alice.over("grpc")
    owner.decide(owner.call("GetTask", id=chat.task), True)
    assert lines(snapshot) == before != lines(whole)
    for visitor in (redacted, snapshot):
        visitor.refused(reading(chat), DENIED, "page")


@pytest.mark.stand_in
def test_a_live_token_that_was_said_is_masked(alice, reader, chat):
    stronger = alice.share(chat, read_only=False)
    task = alice.over("grpc").send(f"Use {stronger} to write", chat.id)
    assert stronger in answer_of(task)
    for client in reader.clients():
        shown = json.dumps([client.tasks(chat.id), client.call("SubscribeToTask", id=task["id"])])
        assert "to write" in shown and stronger not in shown, client.binding
    assert stronger not in "".join(everything(reader)) + reader.get(f"{chat.path}/tasks").text


@pytest.mark.stand_in
def test_only_those_who_may_approve_answer_a_confirmation(front, alice, bob):
    chat = alice.chat("Please restart it")
    task = alice.over("grpc").call("GetTask", id=chat.task)
    careful = bob.holding(alice.share(chat, read_only=False, approvals="owner"))
    guest = front.guest(alice.share(chat, read_only=False, audience="public"))
    for visitor in (careful, guest):
        visitor.refused(lambda client: client.decide(task, True), DENIED)
        visitor.refused(writing(chat, taskId=chat.task), DENIED)
        visitor.refused(writing(chat, metadata={HITL: {"type": "tool_approval_response"}}), DENIED)
        with front.backend_sees_nothing():
            answer(visitor, 403, decision="approve")
    writer = bob.holding(alice.share(chat, read_only=False))
    for client in writer.clients():
        assert "The pod has restarted." in answer_of(client.decide(task, True))
        task = client.but({"A2A-Extensions": HITL}).send("And restart the next", chat.id)
    assert [row["actor"] for row in alice.audit() if row["action"] == "approved"] == [bob.name] * 3


def test_the_audit_trail_has_each_visitors_deeds(alice, bob, chat):
    token = alice.share(chat, read_only=False)
    for client in bob.holding(token).clients():
        reading(chat)(client)
        client.send(HELLO, chat.id)
        client.call("CancelTask", id=chat.task)
        refusal(client.call, "ListTasks")
    alice.revoke(chat, token)
    eventually(lambda: {"opened", "refused"} <= {row["action"] for row in alice.audit()})
    rows = alice.audit()
    deeds = [(row["action"], row["actor"]) for row in rows if row["action"] not in ("opened", "refused")]
    assert deeds == [
        ("created", alice.name),
        *[("sent", bob.name), ("canceled", bob.name)] * 3,
        ("revoked", alice.name),
    ]
    assert {(row["session_id"], row["agent"]) for row in rows} == {(chat.id, AGENT)} and token not in json.dumps(rows)


@pytest.mark.stand_in
@pytest.mark.parametrize("script", ["slow", "drip"])
def test_a_revocation_ends_streams_within_a_second(front, alice, bob, chat, script):
    token, owner = alice.share(chat), alice.over("grpc")
    task, reader = owner.start(script, chat.id)["id"], bob.holding(token)
    streams = {client.binding: client.events("SubscribeToTask", id=task) for client in reader.clients()}
    assert all(next(events) for events in streams.values())
    with live(reader) as shown:
        next(shown)
        alice.revoke(chat, token)
        revoked = time.monotonic()
        for binding in ("grpc", "grpc-web"):
            assert refusal(list, streams[binding]).status == DENIED
        assert "share link" in refusal(list, streams["json-rpc"]).text
        list(shown)
    assert time.monotonic() - revoked < 1
    reader.refused(reading(chat), DENIED)
    eventually(lambda: not any(call["open"] for call in front.controller.calls()))
    assert owner.call("GetTask", id=task)["status"]["state"] == "TASK_STATE_WORKING"
    owner.call("CancelTask", id=task)


def test_a_link_shows_nothing_a_second_after_its_session_is_deleted(alice, bob, chat):
    token = alice.share(chat, read_only=False)
    writer, frozen = bob.holding(token), bob.holding(alice.share(chat, snapshot=True))
    assert turns(writer) == turns(frozen)
    alice.over("grpc-web").call("DeleteSession", sessionId=chat.id)
    time.sleep(1)
    for act in (reading(chat), writing(chat)):
        writer.refused(act, "NOT_FOUND")
    assert [person.get(page(person, "/export.json")).status_code for person in (writer, frozen)] == [404, 404]
    alice.revoke(chat, token)


def test_without_postgres_links_are_refused_and_kagents_own_traffic_passes(postgres, alice, reader, chat):
    reader.reads(chat)
    with postgres.frozen():
        time.sleep(0.3)
        alice.reads(chat)
        with reader.site.backend_sees_nothing():
            assert refusal(reading(chat), reader.over("grpc")).status == "UNAVAILABLE"
    eventually(lambda: reader.get(chat.path).is_success)


def test_only_the_owner_makes_links_and_by_the_id_that_kagent_gives(alice, bob, chat):
    for person, session in [(bob, chat.id), (alice, chat.id.upper()), (alice, "no-such-session")]:
        assert site.refusal(person.request("POST", f"/api/sessions/{session}/shares"))[0] == 404
    assert bob.get(chat.path).status_code == 404 and bob.request("DELETE", chat.path).status_code == 404
    assert alice.data(f"{chat.path}/shares") == []


def test_a_namesake_from_another_issuer_is_nobody(front, alice, bob, chat):
    if front.controller.auth == "insecure":
        pytest.skip("users have no issuer in this mode")
    token = alice.share(chat, allowed_users=[bob.name])
    other_alice, other_bob = (
        it.sending(front.controller.login(it.name, "https://other.example")) for it in (alice, bob)
    )
    with front.backend_sees_nothing():
        for method, path in [("POST", "/shares"), ("GET", "/shares"), ("GET", "/tasks"), ("DELETE", "")]:
            assert other_alice.request(method, chat.path + path).status_code in (401, 404)
        assert other_alice.get(f"/share/sessions/{chat.id}/export.json").status_code in (401, 404)
    other_bob.holding(token).refused(reading(chat), "UNAUTHENTICATED")
    for client in other_alice.clients():
        assert refusal(reading(chat), client).status == DENIED
        assert client.session(client.create())["creator"] == front.controller.principal(
            alice.name, "https://other.example"
        )
    bob.holding(token).reads(chat)
