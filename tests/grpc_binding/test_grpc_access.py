"""Who gets in over gRPC, who stays out, and as whom the agent is called."""

import uuid

import pytest

from support.grpc_calls import framed
from support.grpc_site import on_every_protocol, on_one_wire, texts_of
from support.http2 import Http2, grpc_headers
from support.pages import lines
from support.site import Chat, answer_of

DENIED, NOT_FOUND = "PERMISSION_DENIED", ("NOT_FOUND", "not_found")


def calls_on(person, chat):
    """All that names the session or its task, but for push configs."""
    calls = [(operation, {"id": chat.task}) for operation in ("get", "subscribe", "cancel")]
    for operation in ("send", "stream"):
        calls += [
            (operation, person.message("hi", **named)) for named in ({"contextId": chat.id}, {"taskId": chat.task})
        ]
    return calls + [("list", {"contextId": chat.id})] * (person.wire == "1.0")


def push_calls(site, chat):
    named = {"taskId": chat.task, "id": "hook"}
    return [
        ("set_push", named | {"url": f"{site.agent.url}/hook"}),
        ("get_push", named),
        ("list_push", {"taskId": chat.task}),
        ("delete_push", named),
    ]


def refusals(person, calls):
    with person.site.backend_sees_nothing():
        return {person.rpc(*call).refusal for call in calls}


@on_every_protocol
def test_a_writer_sends_streams_gets_subscribes_and_cancels_as_the_owner(agent, alice, chat, writer):
    agent.clear()
    task = writer.say("sent", contextId=chat.id)
    assert answer_of(task) == f"Turn 2, initiated by {writer.name}. You said: sent"
    assert writer.result("get", {"id": task["id"]})["artifacts"] == task["artifacts"]
    with writer.stream("stream", writer.message("streamed", contextId=chat.id)) as events:
        assert "".join(texts_of(events)) == f"Turn 3, initiated by {writer.name}. You said: streamed"
    assert events.status == "OK"
    slow = {"id": writer.start("slow", contextId=chat.id)["id"]}
    with writer.stream("subscribe", slow) as events:
        next(events)
        assert "CANCEL" in writer.result("cancel", slow)["status"]["state"]
        assert "CANCEL" in list(events)[-1]["statusUpdate"]["status"]["state"]
    assert [call.header("x-user-id") for call in agent.forwarded()] == [[alice.name]] * 6


@on_every_protocol
def test_nothing_of_the_visitors_identity_reaches_the_agent(agent, alice, bob, chat):
    token = alice.share(chat, passcode="open sesame")
    carriers = {"Authorization": "Bearer bobs", "Cookie": "who=bobs", "X-Forwarded-Email": "bobs@example.com"}
    carriers |= {"X_User_Id": "bobs", "X-Forwarded-User": "bobs", "X-Share-Passcode": "open sesame"}
    agent.clear()
    bob.holding(token).sending(carriers | {"A2A-Extensions": "https://example.com/x"}).result("get", {"id": chat.task})
    got = agent.only()
    assert (got.header("x-user-id"), got.header("a2a-extensions")) == ([alice.name], ["https://example.com/x"])
    assert [secret for secret in ("bobs", bob.name, token, "sesame") if secret in str(got.metadata)] == []
    assert token not in bob.proxy.log()


@on_every_protocol
def test_a_call_without_a_token_passes_unchanged(agent, alice):
    message = alice.encode("send", alice.message("hello", metadata={"mine": [1, None]}))
    agent.clear()
    alice.sending({"Authorization": "Bearer hers", "X-Own": "kept"}).ask(alice.path("send"), message).only()
    got = agent.only()
    assert (got.target, got.messages) == (alice.path("send"), [message])
    assert [got.header(it) for it in ("x-user-id", "authorization", "x-own")] == [
        [alice.name],
        ["Bearer hers"],
        ["kept"],
    ]


@on_every_protocol
def test_a_reader_reads_and_cannot_write(alice, chat, reader):
    assert reader.result("get", {"id": chat.task}) == alice.result("get", {"id": chat.task})
    writes = [call for call in calls_on(reader, chat) if call[0] in ("send", "stream", "cancel")]
    assert refusals(reader, writes) == {(DENIED, "read_only")}
    assert reader.rpc(*writes[0]).sentence == "This share link is read-only."


def test_a_link_opens_one_session_only(alice, chat, writer):
    other = alice.chat()
    mixed = [{"contextId": chat.id, "taskId": other.task}, {"contextId": other.id, "taskId": chat.task}, {}]
    mixed += [{"contextId": str(uuid.uuid4())}]
    calls = calls_on(writer, other) + [("send", writer.message("hi", **named)) for named in mixed]
    assert refusals(writer, calls) == {(DENIED, "wrong_session")}


@on_one_wire
def test_a_message_refers_only_to_tasks_of_its_session(person, alice, chat, writer):
    other = alice.chat()
    writer.say("hi", contextId=chat.id, referenceTaskIds=[chat.task])
    message = writer.message("hi", contextId=chat.id, referenceTaskIds=[chat.task, other.task])
    assert refusals(writer, [("send", message)]) == {(DENIED, "wrong_session")}
    assert refusals(person("carol"), [("send", writer.message("hi", referenceTaskIds=[chat.task]))]) == {NOT_FOUND}


@on_one_wire
def test_a_link_does_not_open_another_tenant(chat, writer):
    assert refusals(writer, [("get", {"id": chat.task, "tenant": "other"})]) == {(DENIED, "wrong_agent")}


@on_every_protocol
def test_without_a_token_only_the_owner_names_a_session(site, alice, bob, chat, reader, wire, protocol):
    reader.result("get", {"id": chat.task})
    calls = calls_on(bob, chat) + push_calls(site, chat)
    calls += [("send", bob.message("hi", contextId=it)) for it in (chat.id.upper(), chat.id.replace("-", ""))]
    assert refusals(bob, calls) == refusals(site.nobody().on(wire).by(protocol), calls) == {NOT_FOUND}
    assert answer_of(alice.via(site.second).say("again", contextId=chat.id)).startswith("Turn 2")


def test_a_session_has_one_owner_and_its_links_work_on_every_binding(site, alice, bob):
    for begins, visits in ((alice, bob.by_json()), (alice.by_json(), bob)):
        chat = begins.chat()
        with site.backend_sees_nothing():
            refused = visits.rpc("get", {"id": chat.task})
        assert refused.refusal == NOT_FOUND if visits is bob else refused.status_code == 404
        writer = visits.holding(alice.share(chat, read_only=False))
        assert answer_of(writer.say("hi", contextId=chat.id)) == f"Turn 2, initiated by {bob.name}. You said: hi"


@pytest.mark.parametrize(("operation", "text"), [("stream", "hello"), ("send", "briefly hi"), ("stream", "briefly hi")])
def test_a_session_that_the_agent_names_is_the_senders(alice, bob, operation, text):
    with alice.stream(operation, alice.message(text)) as events:
        [first] = next(events).values()
        chat = Chat(first["contextId"], "")
        assert refusals(bob, [("send", bob.message("hi", contextId=chat.id))]) == {NOT_FOUND}
        list(events)
    assert [line[0] for line in lines(bob.holding(alice.share(chat)))] == ["owner", "agent"]


def test_a_link_works_on_the_other_wire(chat, writer, wire):
    other = writer.on("0.3" if wire == "1.0" else "1.0")
    assert answer_of(other.say("hi", contextId=chat.id)).startswith(f"Turn 2, initiated by {writer.name}")


@on_one_wire
def test_the_guest_port_takes_no_grpc(site, alice, chat):
    guest = site.nobody().on("1.0").holding(alice.share(chat, audience="public"))
    body = framed(guest.encode("get", {"id": chat.task}))
    with (
        site.replica("--guest-listen", "127.0.0.1:0") as proxy,
        site.backend_sees_nothing(),
        Http2(int(proxy.guest_url.rpartition(":")[2])) as connection,
    ):
        for person in (guest, alice):
            answer = connection.request("POST", guest.path("get"), grpc_headers(person), body)
            assert answer.status == 404 or answer.as_grpc().refusal == NOT_FOUND


def test_tokens_that_open_nothing(alice, bob, chat):
    revoked = alice.share(chat)
    alice.revoke(chat, revoked)
    for token, code in {
        "nonsense": "invalid_token",
        "0" * 48: "invalid_token",
        revoked: "invalid_token",
        alice.share(chat, paused=True): "link_paused",
        alice.share(chat, allowed_users=["carol"]): "not_listed",
        alice.share(chat, redact=True): "page_only",
    }.items():
        assert refusals(bob.holding(token), [("get", {"id": chat.task})]) == {(DENIED, code)}


@on_every_protocol
def test_a_guest_gets_in_by_a_public_link_only(site, agent, alice, chat, wire, protocol):
    def guest(**settings):
        return site.guest(alice.share(chat, read_only=False, **settings)).on(wire).by(protocol)

    assert refusals(guest(), calls_on(alice, chat)) == {("UNAUTHENTICATED", "sign_in_required")}
    welcome = guest(audience="public")
    assert answer_of(welcome.say("hi", contextId=chat.id)) == "Turn 2, initiated by Guest. You said: hi"
    assert agent.only().header("x-user-id") == [alice.name]
    with site.backend_sees_nothing():
        assert welcome.ask("/test.Own/Trailers").refusal == (DENIED, "guest_not_allowed")


def test_a_passcode_is_given_once(alice, bob, chat):
    reader, calls = bob.holding(alice.share(chat, passcode="open sesame")), [("get", {"id": chat.task})]
    assert refusals(reader, calls) == {("UNAUTHENTICATED", "passcode_required")}
    assert refusals(reader.sending({"X-Share-Passcode": "barley"}), calls) == {("UNAUTHENTICATED", "wrong_passcode")}
    reader.sending({"X-Share-Passcode": "open sesame"}).result(*calls[0])
    reader.result(*calls[0])


def test_only_the_owner_has_push_configs(site, alice, chat, writer):
    inline = {"configuration": {"taskPushNotificationConfig": {"url": f"{site.agent.url}/hook"}}}
    empty = {"configuration": {"taskPushNotificationConfig": {}}}
    sends = [
        (it, writer.message("hi", contextId=chat.id) | given) for it in ("send", "stream") for given in (inline, empty)
    ]
    assert refusals(writer, push_calls(site, chat) + sends) == {(DENIED, "push_not_allowed")}
    assert [alice.rpc(*call).status for call in [*push_calls(site, chat), sends[0]]] == ["OK"] * 5


def test_approvals_can_be_kept_for_the_owner(alice, bob, writer, chat):
    asking = alice.say("restart", contextId=chat.id)["id"]
    careful = bob.holding(alice.share(chat, read_only=False, approvals="owner"))
    answers = [
        {"taskId": asking},
        {"parts": [{"data": {"decision_type": "approve"}}]},
        {"parts": [{"text": "yes", "metadata": {"adk_type": "function_response"}}]},
        {"extensions": ["https://kagent.dev/extensions/hitl/v1"]},
    ]
    calls = [("send", bob.message("yes", contextId=chat.id, **members)) for members in answers]
    assert refusals(careful, calls) == {(DENIED, "owner_approves")}
    careful.say("only a remark", contextId=chat.id)
    assert answer_of(writer.result(*calls[0])) == "The pod was restarted"


@on_one_wire
@on_every_protocol
def test_a_list_shows_ones_own_tasks_or_those_of_the_link(alice, bob, chat, reader):
    def listed(person, **params):
        result = person.result("list", params)
        tasks = {task["id"] for task in result.get("tasks", [])}
        assert result.get("totalSize", 0) == len(tasks)
        return tasks

    assert listed(bob) == set()
    other, his = alice.chat(), bob.chat()
    assert (listed(alice), listed(bob)) == ({chat.task, other.task}, {his.task})
    assert listed(reader, contextId=chat.id) == listed(alice, contextId=chat.id) == {chat.task}
    assert refusals(reader, [("list", {})]) == {(DENIED, "wrong_session")}
