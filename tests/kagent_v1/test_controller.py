"""What the proxy relies on in kagent 1.x, asked of the controller itself: the stand-in, or KAGENT_V1_URL."""

import base64
import re
import uuid
from datetime import datetime

import pytest

from support.kagent_v1 import (
    AGENT,
    AUTH_MODES,
    BINDINGS,
    HITL,
    ISSUER,
    OTHER_AGENT,
    Client,
    Controller,
    answer_of,
    encoded,
    frame,
    message,
    path_of,
    ref,
    refusal,
)
from support.logins import bearer, unsigned
from support.processes import eventually

POSITION = "kagent.dev/a2a/timeline-position"
PART_TYPE = "kagent.dev/a2a/part-type"
# Short for a real model to answer.
HELLO = "Say hello."


@pytest.fixture(scope="module", params=AUTH_MODES)
def controller(request):
    with Controller(request.param) as running:
        yield running


@pytest.fixture(params=BINDINGS)
def binding(request):
    return request.param


@pytest.fixture
def name():
    return f"alice-{uuid.uuid4().hex}"


@pytest.fixture
def owner(controller, name, binding):
    return controller.client(name, binding)


@pytest.fixture
def stranger(controller, name, binding):
    return controller.client(f"not-{name}", binding)


@pytest.fixture
def task(owner):
    return owner.send(HELLO, owner.create())


def state(task):
    return task["status"]["state"].removeprefix("TASK_STATE_")


def subscribe(client, task):
    return list(client.events("SubscribeToTask", id=task["id"]))


def test_the_version_needs_no_login(controller, binding):
    assert re.match(r"v?1\.", Client(controller.url, binding=binding).call("GetVersion")["kagentVersion"])


@pytest.mark.parametrize("path", ["/health", "/api/sessions", "/.well-known/agent-card.json", "/anything"])
def test_a_path_that_it_does_not_know_gets_an_empty_200(controller, path):
    response = Client(controller.url).http("GET", path)
    assert (response.status_code, response.content) == (200, b"")


@pytest.mark.parametrize("prefix", ["", "/api"])
def test_grpc_web_is_served_with_and_without_the_prefix_and_as_text(controller, prefix):
    client = Client(controller.url)
    [answer] = client.over_grpc_web("GetVersion", b"", prefix)
    text = {"headers": {"Content-Type": "application/grpc-web-text"}, "content": base64.b64encode(frame(b""))}
    response = client.http("POST", prefix + path_of("GetVersion"), **text)
    pieces = re.findall(r"[^=]+=*", response.text)
    assert answer["kagentVersion"].encode() in b"".join(map(base64.b64decode, pieces))


def test_json_rpc_is_at_the_agents_path_alone_and_knows_only_1_0(controller, name):
    client = controller.client(name)

    def post(path, method="ListTasks"):
        return client.http(
            "POST", f"/agents/{AGENT}{path}", json={"jsonrpc": "2.0", "id": 1, "method": method, "params": {}}
        )

    assert "result" in post("").json() and "result" in post("/").json()
    assert post("/message:send").status_code == 404
    assert post("", "tasks/list").json()["error"]["code"] == -32601


def test_a_grpc_message_may_have_16_mib(controller, name):
    client = controller.client(name)
    assert refusal(client.session, "x" * (15 << 20)).status == "INVALID_ARGUMENT"
    assert refusal(client.session, "x" * (16 << 20)).status == "RESOURCE_EXHAUSTED"


def test_the_creator_is_the_principal(controller, owner, name):
    assert owner.session(owner.create())["creator"] == controller.principal(name)
    assert owner.call("GetCurrentUser")["claims"]["sub"] == name


def test_what_a_proxy_sends_to_act_as_the_owner(controller, name, binding, task):
    headers = {"X-User-Id": name} | bearer(unsigned(sub=name, iss=ISSUER))
    proxy = Client(controller.url, headers, binding)
    assert proxy.session(task["contextId"])
    assert state(proxy.send(HELLO, task["contextId"])) == "COMPLETED"


def test_which_carriers_name_the_user(controller, owner, stranger, name):
    session = owner.create()
    nobody, trusted = Client(controller.url, binding=owner.binding), controller.auth == "trusted-proxy"
    assert refusal(stranger.but({"X-Agent-Name": AGENT}).session, session).status == "NOT_FOUND"
    if not trusted:
        assert nobody.call("GetCurrentUser")["claims"]["sub"] == "admin@kagent.dev"
        assert refusal(stranger.but(bearer(unsigned(sub=name))).session, session).status == "NOT_FOUND"
        return
    as_an_agent = stranger.but({"X-Agent-Name": AGENT, "X-User-Id": name})
    assert refusal(as_an_agent.session, session).status == "NOT_FOUND"
    assert refusal(owner.but(controller.login(name, "https://other.example")).session, session).status == "NOT_FOUND"
    for headers in ({"X-User-Id": name}, bearer("opaque"), bearer(unsigned()), bearer(unsigned(sub=name, exp=1))):
        assert refusal(nobody.but(headers).session, session).status == "UNAUTHENTICATED"
        assert refusal(nobody.but(headers).tasks, session).status == "UNAUTHENTICATED"


def test_the_query_outranks_the_header_on_json_rpc_when_insecure_and_never_on_grpc_web(controller, name):
    session, stranger = controller.client(name).create(), controller.client(f"not-{name}")
    request = {"jsonrpc": "2.0", "id": 1, "method": "ListTasks", "params": {"contextId": session}}
    answer = stranger.http("POST", f"/agents/{AGENT}?user_id={name}", json=request).json()
    assert ("result" in answer) == (controller.auth == "insecure")
    body = frame(encoded("GetSession", {"sessionId": session}))
    headers = {"Content-Type": "application/grpc-web+proto"}
    response = stranger.http("POST", f"{path_of('GetSession')}?user_id={name}", headers=headers, content=body)
    assert response.headers["grpc-status"] == "5"


def test_a_session_names_its_agent_and_is_its_own_context(owner):
    session = owner.session(owner.create("Checkout"))
    assert session["id"] == session["contextId"] == str(uuid.UUID(session["id"]))
    assert session["name"] == "Checkout" and session["createdAt"] and session["updatedAt"]
    [agent] = [
        a for a in owner.call("ListAgents", namespace=ref(AGENT)["namespace"])["agents"] if a["ref"] == ref(AGENT)
    ]
    assert session["agent"] == {"ref": ref(AGENT), "uid": agent["resource"]["value"]["metadata"]["uid"]}


def test_unknown_deleted_and_other_peoples_sessions_look_the_same(owner, stranger):
    session = owner.create()
    assert refusal(stranger.session, session).status == "NOT_FOUND"
    assert refusal(stranger.call, "UpdateSessionName", sessionId=session, name="Mine").status == "NOT_FOUND"
    assert refusal(stranger.call, "DeleteSession", sessionId=session).status == "NOT_FOUND"
    owner.call("DeleteSession", sessionId=session)
    for missing in (session, str(uuid.uuid4())):
        assert refusal(owner.session, missing).status == "NOT_FOUND"
        assert refusal(owner.tasks, missing).status == "PERMISSION_DENIED"
        assert refusal(owner.send, HELLO, missing).status == "PERMISSION_DENIED"
    assert owner.sessions() == []


def test_spellings_of_a_session_id(owner, task):
    session = task["contextId"]
    assert owner.session(session.upper())["id"] == session
    for spelling in (session.replace("-", ""), f"urn:uuid:{session}", f"{{{session}}}"):
        assert refusal(owner.session, spelling).status == "INVALID_ARGUMENT"
        assert len(owner.tasks(spelling)) == 1
        assert refusal(owner.send, HELLO, spelling).status == "INVALID_ARGUMENT"
    assert refusal(owner.tasks, "not-a-uuid").status == "INVALID_ARGUMENT"


def test_creating_needs_a_request_id_and_can_be_repeated(owner):
    assert refusal(owner.call, "CreateSession", agent=ref(AGENT)).status == "INVALID_ARGUMENT"
    first, second = (owner.call("CreateSession", agent=ref(AGENT), requestId="one")["session"] for _ in range(2))
    assert first["id"] == second["id"]
    assert refusal(owner.call, "CreateSession", agent=ref(OTHER_AGENT), requestId="one").status == "ALREADY_EXISTS"


def test_sessions_are_listed_oldest_first_in_pages(owner, stranger):
    made = [owner.create(), owner.but(agent=OTHER_AGENT).create(), owner.create()]
    first = owner.call("ListSessions", page={"limit": 2})
    rest = owner.call("ListSessions", page={"limit": 2, "pageToken": first["page"]["nextPageToken"]})
    assert [session["id"] for session in first["sessions"] + rest["sessions"]] == made
    assert not rest.get("page")
    assert [session["id"] for session in owner.sessions(agent=ref(OTHER_AGENT))] == [made[1]]
    assert refusal(owner.sessions, page={"limit": 101}).status == "INVALID_ARGUMENT"
    assert stranger.sessions() == []
    assert stranger.sessions(allCreators=True)


def test_a_turn_does_not_move_updated_at(owner):
    before = owner.session(owner.create())
    ended = owner.send(HELLO, before["id"])["status"]["timestamp"]
    assert datetime.fromisoformat(ended) > datetime.fromisoformat(before["updatedAt"])
    assert owner.session(before["id"])["updatedAt"] == before["updatedAt"]


def test_its_own_shares_read_one_session(owner, stranger, task):
    session, own = task["contextId"], stranger.create()
    made = owner.call("CreateSessionShare", sessionId=session, ttl="600s")
    assert re.fullmatch(r"[\w-]{43}", made["token"])
    reader = stranger.holding(made["token"])
    assert [found["id"] for found in reader.sessions()] == [reader.session(session)["id"]]
    assert reader.tasks(session) == owner.tasks(session)
    for refused in (
        refusal(reader.send, HELLO, session),
        refusal(reader.send, HELLO),
        refusal(reader.call, "CancelTask", id=task["id"]),
        refusal(reader.call, "DeleteSession", sessionId=session),
        refusal(reader.call, "ListSessionShares", sessionId=session),
        refusal(reader.session, own),
    ):
        assert refused.status == "PERMISSION_DENIED"
    assert owner.call("ListSessionShares", sessionId=session)["shares"] == [made["share"]]
    owner.call("RevokeSessionShare", shareId=made["share"]["id"])
    assert refusal(reader.tasks, session).status == "PERMISSION_DENIED"


def test_a_token_that_it_does_not_know_fails_even_the_owners_call(owner):
    session, holder = owner.create(), owner.holding("0123456789abcdef" * 3)
    assert refusal(holder.session, session).status == "PERMISSION_DENIED"
    assert refusal(holder.tasks, session).status == "PERMISSION_DENIED"
    assert holder.card().status_code == 403


@pytest.mark.parametrize("version", [None, "0.3"])
def test_a2a_needs_the_version_header(owner, version):
    assert refusal(owner.but({"A2A-Version": version}).call, "ListTasks").code in (-32009, "FAILED_PRECONDITION")


def test_a_task_is_reached_only_by_its_owner_through_its_agent(owner, stranger, task):
    for client in (stranger, owner.but(agent=OTHER_AGENT)):
        for refused in (
            refusal(client.call, "GetTask", id=task["id"]),
            refusal(client.call, "CancelTask", id=task["id"]),
            refusal(subscribe, client, task),
            refusal(client.tasks, task["contextId"]),
            refusal(client.send, HELLO, task["contextId"]),
            refusal(client.send, HELLO, taskId=task["id"]),
        ):
            assert refused.code in (-31403, "PERMISSION_DENIED")
        assert not client.call("ListTasks").get("tasks")
    assert refusal(owner.call, "GetTask", id=str(uuid.uuid4())).code in (-32001, "NOT_FOUND")


def test_the_tenant_is_needed_on_grpc_and_must_match_the_path_on_json_rpc(owner, task):
    wrong = OTHER_AGENT if owner.binding == "json-rpc" else ""
    for method in ("GetTask", "CancelTask", "SubscribeToTask"):
        assert refusal(owner.call, method, id=task["id"], tenant=wrong).status == "INVALID_ARGUMENT"
        assert owner.call(method, id=task["id"], tenant=AGENT)


def test_a_message_without_ids_opens_a_session_once(owner):
    sent = message(HELLO)
    first, again = (owner.call("SendMessage", message=sent)["task"] for _ in range(2))
    assert first["id"] == again["id"]
    assert [session["id"] for session in owner.sessions()] == [first["contextId"]]


def test_a_messages_task_and_context_must_agree(owner, task):
    assert refusal(owner.send, HELLO, owner.create(), taskId=task["id"]).status == "INVALID_ARGUMENT"


def test_tasks_are_listed_oldest_first_and_without_artifacts_unless_asked(owner, task):
    session = task["contextId"]
    second = owner.send(HELLO, session)
    page = owner.call("ListTasks", contextId=session, pageSize=1)
    [listed] = page["tasks"]
    assert (listed["id"], page["totalSize"]) == (task["id"], 2)
    assert listed["history"] and "artifacts" not in listed
    [listed] = owner.tasks(session, pageToken=page["nextPageToken"], historyLength=0)
    assert listed["id"] == second["id"] and answer_of(listed) and not listed.get("history")
    assert refusal(owner.tasks, session, pageSize=101).status == "INVALID_ARGUMENT"


def test_metadata_is_kept_and_the_position_is_the_controllers(owner):
    task = owner.send(HELLO, owner.create(), metadata={"initiated_by": "bob", POSITION: "2001-01-01T00:00:00Z"})
    [stored] = owner.tasks(task["contextId"])
    said, answered = stored["history"][0]["metadata"], stored["artifacts"][0]["metadata"]
    assert said["initiated_by"] == "bob"
    assert said[POSITION] > "2002" and datetime.fromisoformat(said[POSITION]) <= datetime.fromisoformat(
        answered[POSITION]
    )


def test_a_stream_begins_and_ends_with_the_task(owner):
    events = list(owner.stream(HELLO, owner.create()))
    assert (state(events[0]["task"]), state(events[-1]["task"])) == ("SUBMITTED", "COMPLETED")
    assert any("artifactUpdate" in event for event in events) and answer_of(events[-1]["task"])


def test_subscribing_to_or_cancelling_a_task_that_has_ended_gives_the_task(owner, task):
    [event] = subscribe(owner, task)
    assert state(event["task"]) == state(owner.call("CancelTask", id=task["id"])) == "COMPLETED"


def test_the_card_names_json_rpc_and_grpc(controller, owner):
    for card in (owner.card().json(), owner.call("GetExtendedAgentCard")):
        json_rpc, native = card["supportedInterfaces"]
        assert (json_rpc["protocolBinding"], json_rpc["url"]) == ("JSONRPC", f"{native['url']}/agents/{AGENT}")
        assert (native["protocolBinding"], native["tenant"]) == ("GRPC", AGENT)
        assert not card.get("signatures")
    assert Client(controller.url).card().status_code == (200 if controller.auth == "insecure" else 401)


def test_mcp_checks_ownership_too(controller, name):
    owner, stranger = controller.client(name), controller.client(f"not-{name}")
    session = owner.create()
    assert [found["id"] for found in owner.tool("list_sessions")["structuredContent"]["sessions"]] == [session]
    assert stranger.tool("invoke_agent", session_id=session, message=HELLO)["isError"]
    assert owner.tool("invoke_agent", session_id=session, message=HELLO)["structuredContent"]["text"]


@pytest.mark.stand_in
def test_one_turn_at_a_time_which_outlives_its_stream_until_it_is_cancelled(controller, owner):
    session = owner.create()
    stream = owner.stream("slow", session)
    task = next(stream)["task"]
    stream.close()
    eventually(lambda: not any(call["open"] for call in controller.calls()))
    assert refusal(owner.send, HELLO, session).code in (-32004, "FAILED_PRECONDITION")
    assert refusal(owner.call, "DeleteSession", sessionId=session).status == "FAILED_PRECONDITION"
    watching = owner.events("SubscribeToTask", id=task["id"])
    assert state(next(watching)["task"]) == "WORKING"
    assert state(owner.call("CancelTask", id=task["id"])) == "CANCELED"
    assert [state(event["task"]) for event in watching] == ["CANCELED"]
    assert answer_of(owner.send("hi", session)) == "Turn 2, initiated by the owner. You said: hi"


@pytest.mark.stand_in
def test_pieces_are_stored_as_they_come_and_a_deleted_session_takes_its_tasks_along(owner):
    task = owner.start("drip", owner.create())
    eventually(lambda: answer_of(owner.call("GetTask", id=task["id"])).startswith("drip drip "))
    owner.call("DeleteSession", sessionId=task["contextId"], force=True)
    assert refusal(owner.call, "GetTask", id=task["id"]).status == "NOT_FOUND"


@pytest.mark.stand_in
@pytest.mark.parametrize(
    ("approved", "outcome"), [(True, "The pod has restarted."), (False, "I have changed nothing.")]
)
def test_a_tool_confirmation(owner, approved, outcome):
    task = owner.but({"A2A-Extensions": HITL}).send("Please restart it", owner.create())
    assert state(task) == "INPUT_REQUIRED"
    assert task["status"]["message"]["metadata"][HITL]["type"] == "tool_approval_request"
    kinds = [part.get("metadata", {}).get(PART_TYPE) for artifact in task["artifacts"] for part in artifact["parts"]]
    assert kinds == ["function_call", "function_response", None, "function_call"]
    assert refusal(owner.send, "Yes", taskId=task["id"]).status == "INVALID_ARGUMENT"
    done = owner.decide(task, approved)
    assert (done["id"], state(done)) == (task["id"], "COMPLETED") and answer_of(done).endswith(outcome)
    assert [said["role"] for said in done["history"]] == ["ROLE_USER", "ROLE_AGENT", "ROLE_USER"]


@pytest.mark.stand_in
def test_a_question_can_be_answered_only_if_the_extension_was_asked_for(owner):
    assert HITL not in owner.send("ask me", owner.create())["status"]["message"]["metadata"]
    client = owner.but({"A2A-Extensions": HITL})
    task = client.send("ask me", owner.create())
    asked = task["status"]["message"]["metadata"][HITL]
    answer = {"type": "ask_user_response", "id": asked["id"], "answers": [{"answer": ["staging"]}]}
    done = client.send("staging", taskId=task["id"], extensions=[HITL], metadata={HITL: answer})
    assert answer_of(done) == "You chose staging."


@pytest.mark.stand_in
def test_a_push_config_in_a_send_is_kept(owner):
    configuration = {"taskPushNotificationConfig": {"url": "https://hook.example/"}}
    task = owner.call("SendMessage", message=message("fail"), configuration=configuration)["task"]
    assert state(task) == "FAILED"
    assert "https://hook.example/" in str(owner.call("ListTaskPushNotificationConfigs", taskId=task["id"]))


@pytest.mark.stand_in
def test_the_stand_in_lists_the_calls_that_it_refused_too(controller, owner, name):
    with controller.watching() as calls:
        refusal(owner.but({"X-Note": "seen"}).call, "GetTask", id="none")
    [call] = calls
    assert (call["operation"], call["user"]) == ("GetTask", controller.principal(name))
    assert call["headers"]["x-note"] == ["seen"]
    assert call["protocol"] == ("HTTP/2.0" if owner.binding == "grpc" else "HTTP/1.1")
