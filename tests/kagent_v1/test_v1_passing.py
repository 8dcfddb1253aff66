"""Without a token of ours, kagent 1.x is reached as if the proxy were not there."""

import base64
import json
import uuid

import pytest

from support import site
from support.kagent_v1 import AGENT, BINDINGS, Client, answer_of, encoded, frame, path_of, ref, refusal
from support.kagent_v1_site import HELLO, reading
from support.logins import bearer, unsigned
from support.processes import eventually


def outcome(client, method, fields):
    try:
        return list(client.events(method, **fields))
    except Exception as refused:
        return refused.args


def test_its_ui_and_cli_get_the_answers_and_errors_that_they_get_directly(front, alice, bob, chat):
    calls = [
        ("GetVersion", {}),
        ("GetCurrentUser", {}),
        ("ListNamespaces", {}),
        ("ListAgents", {"namespace": ref(AGENT)["namespace"]}),
        ("ListSessions", {}),
        ("GetSession", {"sessionId": chat.id}),
        ("GetSession", {"sessionId": "no UUID"}),
        ("GetTask", {"id": chat.task}),
        ("GetTask", {"id": str(uuid.uuid4())}),
        ("GetTask", {"id": chat.task, "tenant": "no tenant"}),
        ("SubscribeToTask", {"id": chat.task}),
        ("ListTasks", {"contextId": chat.id, "includeArtifacts": True}),
        ("ListTasks", {"pageSize": 101}),
    ]
    # kagent itself keeps out those who have dropped a link's token.
    bob.holding(alice.share(chat, read_only=False)).reads(chat)
    for client in (*alice.clients(), *bob.clients()):
        for call in calls:
            direct = client.but(url=front.controller.url)
            assert outcome(client, *call) == outcome(direct, *call), (client.binding, call)
    for client in bob.clients():
        assert refusal(client.send, HELLO, chat.id).status == "PERMISSION_DENIED"


def test_a_session_is_made_used_renamed_and_deleted(alice):
    for client in alice.clients():
        session = client.create()
        first, *_, last = client.stream(HELLO, session)
        assert first["task"]["id"] == last["task"]["id"] and answer_of(last["task"])
        assert "initiated_by" not in last["task"]["history"][0].get("metadata", {})
        assert client.call("UpdateSessionName", sessionId=session, name="Named")["session"]["name"] == "Named"
        client.call("DeleteSession", sessionId=session)
        assert refusal(client.session, session).status == "NOT_FOUND"
        assert client.session(client.send(HELLO)["contextId"])


def test_its_other_routes_and_grpc_web_in_text_pass(front, alice, chat):
    through = alice.over("grpc-web")
    text = base64.b64encode(frame(encoded("GetTask", {"id": chat.task, "tenant": AGENT})))
    in_text = {"content": text, "headers": {"Content-Type": "application/grpc-web-text"}}
    for method, path in [("GET", "/health"), ("GET", "/.well-known/jwks.json"), ("GET", f"/agents/{AGENT}/other")]:
        ours, direct = (it.http(method, path) for it in (through, through.but(url=front.controller.url)))
        assert (ours.status_code, ours.text) == (direct.status_code, direct.text)
    for prefix in ("", "/api"):
        assert chat.id.encode() in base64.b64decode(
            through.http("POST", prefix + path_of("GetTask"), **in_text).content.partition(b"=")[0] + b"=="
        )


def test_its_mcp_passes_but_not_with_a_link(front, alice, bob, chat):
    owner, stranger = alice.over("json-rpc").but({"Host": "kagent-controller:8083"}), bob.over("json-rpc")
    assert [it["id"] for it in owner.tool("list_sessions")["structuredContent"]["sessions"]] == [chat.id]
    assert owner.tool("invoke_agent", session_id=chat.id, message=HELLO)["structuredContent"]["text"]
    assert stranger.tool("invoke_agent", session_id=chat.id, message=HELLO)["isError"]
    writer = stranger.holding(alice.share(chat, read_only=False))
    with front.backend_sees_nothing():
        assert refusal(writer.tool, "invoke_agent", session_id=chat.id, message=HELLO).code == 403


@pytest.mark.stand_in
def test_a_call_arrives_with_the_callers_own_headers_and_by_the_protocol_that_kagent_takes(front, alice, chat):
    for client, protocol in zip(alice.clients(), ["HTTP/2.0", "HTTP/1.1", "HTTP/1.1"], strict=True):
        with front.controller.watching() as calls:
            reading(chat)(client.but({"X-Mine": "kept"}))
        [call] = calls
        assert (call["protocol"], call["user"]) == (protocol, front.controller.principal(alice.name))
        sent = {name.lower(): [value] for name, value in alice.headers.items()} | {"x-mine": ["kept"]}
        assert {name: call["headers"].get(name) for name in sent} == sent


@pytest.mark.stand_in
def test_a_stream_passes_as_it_is_written_and_hanging_up_reaches_kagent(front, alice):
    for client in alice.clients():
        before, events = len(front.controller.calls()), client.stream("drip", client.create())
        task = next(events)["task"]["id"]
        assert next(event for event in events if "artifactUpdate" in event)
        events.close()
        eventually(lambda before=before: not any(call["open"] for call in front.controller.calls(before)))
        assert client.call("CancelTask", id=task)["status"]["state"] == "TASK_STATE_CANCELED"


def test_its_own_share_tokens_work_beside_ours(alice, bob, chat):
    owner = alice.over("grpc")
    made = owner.call("CreateSessionShare", sessionId=chat.id)
    with_its, with_ours = bob.holding(made["token"]), bob.holding(alice.share(chat, read_only=False))
    with_its.reads(chat)
    for client in with_its.clients():
        assert client.session(chat.id)["id"] == chat.id
        assert refusal(client.send, HELLO, chat.id).status == "PERMISSION_DENIED"
    assert with_its.get(f"/share/{made['token']}/export.json").status_code in (403, 404)
    assert with_its.get(f"{chat.path}/tasks").status_code == 404
    owner.call("RevokeSessionShare", shareId=made["share"]["id"])
    assert {refusal(reading(chat), client).status for client in with_its.clients()} == {"PERMISSION_DENIED"}
    with_ours.reads(chat)


@pytest.mark.stand_in
def test_its_token_goes_on_with_the_caller_as_themselves(front, alice, bob, chat):
    token = alice.over("grpc").call("CreateSessionShare", sessionId=chat.id)["token"]
    with front.controller.watching() as calls:
        bob.holding(token).reads(chat)
    arrived = [(call["user"], call["headers"]["x-share-token"]) for call in calls if "x-share-token" in call["headers"]]
    assert arrived == [(front.controller.principal(bob.name), [token])] * len(BINDINGS)


def test_a_mistyped_token_of_ours_never_goes_on(front, alice, bob, chat):
    token = alice.share(chat)
    its = alice.over("grpc").call("CreateSessionShare", sessionId=chat.id)["token"]
    slips = [token[:-1], token[:43], f"{token}.", token.upper(), f"{token[:20]} {token[20:]}", f"{its},{token}"]
    # One wrong letter, in each part of it.
    slips += [f"{token[:at]}o{token[at + 1 :]}" for at in (0, 23, 24, 47)]
    for slip in slips:
        bob.holding(slip).refused(reading(chat), "PERMISSION_DENIED")
        with front.backend_sees_nothing():
            assert refusal(bob.over("grpc").holding(slip).sessions).status == "PERMISSION_DENIED"
    with front.backend_sees_nothing():
        assert bob.holding(its).get("/health", headers={"X-Share-Token": token}).status_code in (400, 403)


@pytest.mark.stand_in
def test_with_a_link_kagent_sees_the_owner_and_nothing_of_the_visitor_or_the_link(front, alice, bob, chat):
    token = alice.share(chat, read_only=False, passcode="open sesame")
    visitor = bob.holding(token).sending({"X-Share-Passcode": "open sesame", "Cookie": "visitors=cookie"})
    with front.controller.watching() as calls:
        for client in visitor.clients():
            client.send(HELLO, chat.id)
        asked = visitor.call("get", {"id": chat.task})
        assert "result" in visitor.request("POST", f"{front.rpc_path}?user_id={bob.name}", json=asked).json()
    lent = [call for call in calls if call["headers"].get("user-agent") != ["share-proxy"]]
    assert [call["user"] for call in lent] == [front.controller.principal(alice.name)] * 4
    for secret in (token, "open sesame", "visitors=cookie", bob.name, *front.controller.login(bob.name).values()):
        assert secret not in json.dumps(calls)
    assert token not in front.second.log()


@pytest.mark.stand_in
def test_with_a_link_what_is_not_about_the_session_goes_on_as_the_visitor(front, alice, bob, chat):
    own, token = bob.chat(), alice.share(chat, audience="public")
    for binding in ("grpc", "grpc-web"):
        with front.controller.watching() as calls:
            assert [it["id"] for it in bob.holding(token).over(binding).sessions()] == [own.id]
        assert token not in json.dumps(calls)
        with front.backend_sees_nothing():
            assert refusal(front.guest(token).over(binding).sessions).status == "PERMISSION_DENIED"


def test_a_former_visitor_cannot_pass_for_the_owner_by_the_query(front, alice, bob, chat):
    def read(person, path):
        return person.request("POST", path, json=person.call("list", {"contextId": chat.id}))

    assert chat.task in read(alice, f"{front.rpc_path}?user_id={alice.name}").text
    for query in (f"user_id={alice.name}", f"user_id={bob.name}&user_id={alice.name}", f"user%5Fid={alice.name}"):
        if front.controller.auth != "insecure":
            assert chat.task not in read(bob, f"{front.rpc_path}?{query}").text
            continue
        with front.backend_sees_nothing():
            for path in (front.rpc_path, "/mcp"):
                assert site.refusal(read(bob, f"{path}?{query}")) == (400, "ambiguous_request")
            web = {"content": frame(b""), "headers": {"Content-Type": "application/grpc-web"}}
            assert bob.request("POST", f"{path_of('ListSessions')}?{query}", **web).headers["grpc-status"] == "3"


@pytest.mark.stand_in
@pytest.mark.parametrize("front", ["insecure"], indirect=True)
def test_a_user_header_of_the_operators_must_agree_with_the_one_that_kagent_reads(front, alice, bob, chat):
    with front.replica("--user-header", "X-Forwarded-User") as proxy:
        alice.via(proxy).sending({"X-Forwarded-User": alice.name}).reads(chat)
        for kagents in ({}, {"X-User-Id": ""}, {"X-User-Id": alice.name}):
            person = front.nobody().via(proxy).sending({"X-Forwarded-User": bob.name} | kagents)
            person.refused(reading(chat), "INVALID_ARGUMENT", "must name the caller")


def test_our_tokens_are_masked_for_the_holders_of_its_own(alice, bob, chat):
    owner, ours = alice.over("grpc"), alice.share(chat, read_only=False)
    holder = bob.holding(owner.call("CreateSessionShare", sessionId=chat.id)["token"])
    task = owner.send(f"Repeat this: {ours}", chat.id)["id"]
    assert ours in json.dumps(owner.call("GetTask", id=task))
    for client in holder.clients():
        shown = json.dumps(client.call("GetTask", id=task))
        assert ours not in shown and "MASKED-SHARE-TOKEN" in shown


def test_roles_are_refused_where_kagent_would_answer_200(front, alice):
    with front.backend_sees_nothing():
        for method, path in [("POST", "shares"), ("DELETE", "shares/bob"), ("PUT", "owner")]:
            answer = alice.request(method, f"/api/agents/{AGENT}/{path}", json={"user_id": "bob"})
            assert site.refusal(answer) == (403, "not_offered")


def test_an_agents_bearer_is_kagents_to_check(front):
    agent = Client(front.proxy.url, bearer(unsigned(sub="actor", iss="https://substrate.example")))
    assert outcome(agent, "GetCurrentUser", {}) == outcome(agent.but(url=front.controller.url), "GetCurrentUser", {})


def test_cards_name_the_proxy_and_grpc_only_with_its_flag(front, alice):
    def interfaces(card):
        return [(it["protocolBinding"], it["url"], it.get("tenant") or None) for it in card["supportedInterfaces"]]

    def cards(person):
        extended = [client.call("GetExtendedAgentCard") for client in person.clients()]
        return [interfaces(card) for card in (person.over("json-rpc").card().json(), *extended)]

    assert cards(alice) == [[("JSONRPC", f"{front.proxy.url}/agents/{AGENT}", None)]] * 4
    with front.replica("--grpc-upstream", front.controller.url) as proxy:
        both = [("JSONRPC", f"{proxy.url}/agents/{AGENT}", None), ("GRPC", proxy.url, AGENT)]
        assert cards(alice.via(proxy)) == [both] * 4
