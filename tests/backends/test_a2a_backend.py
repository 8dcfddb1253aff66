"""Plain A2A: we keep the owners and sessions that the agent knows nothing of."""

import sys
import uuid

import httpx
import pytest

from support.processes import ROOT, Server, eventually
from support.scripted import STREAM_HEAD, response
from support.site import AGENT, Chat, Site, refusal, task_of


@pytest.fixture
def site(a2a):
    return a2a


def test_the_first_signed_in_caller_owns_a_context(site, alice, bob, wire):
    alice = alice.on(wire)
    with alice.stream("stream", alice.message("slow")) as events:
        task = task_of(next(events))
        with site.backend_sees_nothing():
            assert refusal(bob.rpc("cancel", {"id": task})) == (404, "not_found")
    chosen = alice.chat(contextId=str(uuid.uuid4()))
    with site.backend_sees_nothing():
        for session in (chosen.id, chosen.id.upper()):
            assert refusal(bob.send("hi", contextId=session)) == (404, "not_found")
    assert len(alice.data("/api/sessions")) == 2


def test_someone_not_signed_in_can_chat_but_owns_nothing(site, alice):
    nobody = site.nobody()
    chat = nobody.chat()
    assert nobody.result("get", {"id": chat.task})["contextId"] == chat.id
    assert nobody.request("POST", f"{chat.path}/shares").status_code == 404
    assert refusal(nobody.get("/api/sessions")) == (401, "sign_in_required")
    alice.say("mine now", contextId=chat.id)
    assert refusal(nobody.rpc("get", {"id": chat.task})) == (404, "not_found")


def test_task_lists_show_callers_only_their_own(site, alice, bob, chat, reader):
    own, other = bob.chat(), alice.chat()

    def listed(person, **params):
        page = person.on("1.0").result("list", params)
        return [task["id"] for task in page["tasks"]], page["totalSize"]

    assert listed(alice) == ([other.task, chat.task], 2)
    assert listed(bob) == ([own.task], 1)
    assert listed(bob, pageSize=1) == ([], 1)
    assert listed(site.nobody()) == ([], 0)
    assert listed(reader, contextId=chat.id) == ([chat.task], 1)


def test_a_task_whose_answer_we_never_saw_is_guarded_and_listed(site, sdk_agent, alice, bob):
    chat = alice.on("1.0").chat()
    call = alice.call("send", alice.message("around the proxy", contextId=chat.id))
    unseen = httpx.post(sdk_agent.url, json=call, trust_env=False).json()["result"]["id"]
    with site.backend_sees_nothing():
        assert refusal(bob.rpc("get", {"id": unseen})) == (404, "not_found")
    reader = bob.holding(alice.share(chat))
    assert reader.result("get", {"id": unseen})["id"] == unseen
    assert [task["id"] for task in reader.data(f"{chat.path}/tasks")] == [chat.task, unseen]


def test_an_unknown_task_gets_the_agents_own_answer(bob, wire):
    answer = bob.on(wire).rpc("get", {"id": "no-such-task"})
    assert (answer.status_code, answer.json()["error"]["code"]) == (200, -32001)


def test_a_sessions_tasks_come_in_the_shape_that_was_asked_for(alice, wire):
    chat = alice.on(wire).chat()
    assert alice.data(f"{chat.path}/tasks")[0]["status"]["state"] == "completed"
    assert alice.on("1.0").data(f"{chat.path}/tasks")[0]["status"]["state"] == "TASK_STATE_COMPLETED"


def test_sessions_are_created_renamed_and_deleted(alice, bob):
    session = alice.data("/api/sessions", "POST", 201, json={"agent_ref": AGENT, "name": "First"})
    assert (session["name"], session["agent_id"]) == ("First", "kagent__NS__my_agent")
    chat = Chat(session["id"], "")
    assert alice.data(f"{chat.path}/tasks") == []
    bob.holding(alice.share(chat, read_only=False)).say("the first word", contextId=chat.id)
    assert len(alice.data(f"{chat.path}/tasks")) == 1
    assert alice.data(chat.path, "PATCH", json={"name": "Second"})["name"] == "Second"
    for body in ({"agent_ref": "other/agent"}, {"name": 7}, {"nmae": "x"}, {"name": "\0"}):
        assert refusal(alice.request("POST", "/api/sessions", json=body)) == (400, "invalid_setting")
    alice.data(chat.path, "DELETE")
    assert (alice.data("/api/sessions"), alice.get(chat.path).status_code) == ([], 404)
    assert refusal(bob.send("hi", contextId=chat.id)) == (404, "not_found")


def test_a_deleted_session_stays_deleted(alice, chat, reader):
    alice.data(chat.path, "DELETE")
    alice.say("a new start", contextId=chat.id)
    assert refusal(alice.request("POST", "/api/sessions", json={"id": chat.id})) == (409, "id_in_use")
    assert alice.request("POST", f"{chat.path}/shares").status_code == 404
    assert refusal(reader.get(f"{chat.path}/tasks")) == (404, "session_gone")


def test_a_context_id_may_hold_any_punctuation(alice, bob):
    alice.chat(contextId=f"apps/{alice.name}/a b?#%;")
    chat = Chat(f"apps%2F{alice.name}%2Fa%20b%3F%23%25%3B", "")
    assert len(bob.holding(alice.share(chat)).data(f"{chat.path}/tasks")) == 1


def test_a_link_does_not_reach_another_tenant(site, chat, writer):
    writer = writer.on("1.0")
    with site.backend_sees_nothing():
        assert refusal(writer.rpc("get", {"id": chat.task, "tenant": "other"})) == (403, "wrong_agent")


def card_urls(person, path="/.well-known/agent-card.json", **headers):
    card = person.get(path, headers={name.replace("_", "-"): value for name, value in headers.items()}).json()
    return {interface["url"] for interface in [card, *card["supportedInterfaces"], *card["additionalInterfaces"]]}


def test_the_card_advertises_our_address(site, alice):
    assert card_urls(alice) == {f"{site.proxy.url}/", f"{site.proxy.url}/rest"}
    behind_tls = {"X_Forwarded_Proto": "https", "X_Forwarded_Host": "agents.example", "X_Forwarded_Prefix": "/team/"}
    assert card_urls(alice, **behind_tls) == {"https://agents.example/team/", "https://agents.example/team/rest"}
    with site.replica("--public-url", "https://fixed.example/a/") as proxy:
        assert card_urls(alice.via(proxy), **behind_tls) == {"https://fixed.example/a/", "https://fixed.example/a/rest"}


@pytest.mark.parametrize("in_upstream", [True, False], ids=["in the upstream URL", "in the request"])
def test_an_agent_may_be_mounted_under_a_path(postgres, in_upstream):
    command = [sys.executable, ROOT / "examples/agent.py", "--mount", "/agents/parrot", "--pause", "0"]
    with Server(command) as agent, Site("a2a", agent.url, postgres.new_database()) as site:
        site.flags[site.flags.index("--upstream") + 1] += "/agents/parrot" if in_upstream else ""
        site.rpc_path = "/" if in_upstream else "/agents/parrot/"
        with site.replica() as proxy:
            alice, base = site.user("alice").via(proxy), proxy.url + site.rpc_path
            assert card_urls(alice, f"{site.rpc_path}.well-known/agent-card.json") == {base, f"{base}rest"}
            chat = alice.chat()
            reader = site.user("bob").via(proxy).holding(alice.share(chat)).on("1.0")
            assert [task["id"] for task in reader.data(f"{chat.path}/tasks")] == [chat.task]
            assert reader.get(f"{base}rest/tasks/{chat.task}").json()["id"] == chat.task


@pytest.fixture
def scripted_chat(scripted_sites, scripted):
    """alice, and bob with a read-write link, in front of an agent that the test plays."""
    site, chat = scripted_sites["a2a"], Chat(str(uuid.uuid4()), str(uuid.uuid4()))
    alice = site.user("alice")
    scripted.answers({"result": {"id": chat.task, "contextId": chat.id}})
    alice.chat()
    return site, alice, site.user("bob").holding(alice.share(chat, read_only=False)), chat


def test_a_list_is_filtered_even_if_the_agent_ignores_the_context(scripted, scripted_chat):
    _, _, writer, chat = scripted_chat
    tasks = [{"id": "theirs", "contextId": "private"}, {"id": chat.task, "contextId": chat.id}, {"id": "stray"}]
    scripted.answers({"result": {"tasks": tasks, "totalSize": 3}}, "Set-Cookie: user=alice")
    answer = writer.rpc("list", {"contextId": chat.id})
    assert answer.json()["result"] == {"tasks": [tasks[1]], "totalSize": 1}
    assert "Set-Cookie" not in answer.headers and "no-store" in answer.headers["Cache-Control"]
    scripted.answers({"result": tasks})
    assert writer.rpc("list", {"contextId": chat.id}).json()["result"] == [tasks[1]]


def test_a_bare_array_of_tasks_is_filtered_and_a_list_of_something_else_is_not(scripted, scripted_chat):
    site, alice, _, chat = scripted_chat
    tasks = [{"id": chat.task, "contextId": chat.id}]
    scripted.answers(tasks)
    assert [person.get("/v1/tasks").json() for person in (alice, site.user("bob"), site.nobody())] == [tasks, [], []]
    for other in (b'{"tasks": [{"id": 1}]}', b"<html>"):
        scripted.answers(other)
        assert alice.get("/admin/tasks").content == other


def test_a_task_of_any_size_can_be_checked(scripted, scripted_chat):
    site, _, _, chat = scripted_chat
    scripted.answers({"result": {"artifacts": ["x" * 70_000_000], "contextId": chat.id}})
    with site.backend_sees_nothing():
        assert refusal(site.user("bob").rpc("get", {"id": "large"})) == (404, "not_found")


def test_an_opaque_path_is_not_inspected_and_never_lent(scripted, scripted_chat):
    site, _, writer, chat = scripted_chat
    scripted.answers(b"stored")
    assert writer.post_raw(chat.id, "/upload/lines").status_code == 404
    with site.replica("--opaque-path", "/upload") as proxy:
        site.tap.clear()
        assert writer.via(proxy).post_raw(chat.id, "/upload/lines").content == b"stored"
        assert site.tap.only().header("x-user-id") == [writer.name]
        assert writer.via(proxy).post_raw(chat.id, "/uploads").status_code == 404


def test_a_task_that_cannot_be_checked_is_refused(scripted, scripted_chat):
    site, alice, writer, _ = scripted_chat
    for answer in (response(b"oops", status="500 Error"), response({"error": {"code": -32603}})):
        scripted.script = lambda connection, _, answer=answer: connection.sendall(answer)
        with site.backend_sees_nothing():
            for person in (alice, writer):
                assert refusal(person.rpc("get", {"id": "unseen"})) == (502, "backend_error")


def test_revocation_reaches_a_request_that_has_no_answer_yet(scripted, scripted_chat):
    _, alice, writer, chat = scripted_chat

    def script(connection, _):
        alice.revoke(chat, writer.headers["X-Share-Token"])
        connection.recv(1)
        hung_up.append(True)

    scripted.script, hung_up = script, []
    assert refusal(writer.send("hi", contextId=chat.id)) == (403, "invalid_token")
    eventually(lambda: hung_up)


def test_a_stream_that_is_revoked_within_an_event_is_cut_not_garbled(scripted, scripted_chat):
    site, alice, writer, chat = scripted_chat
    scripted.script = lambda connection, _: (connection.sendall(STREAM_HEAD + b'data: {"half'), connection.recv(1))
    call = writer.call("subscribe", {"id": chat.task})
    with site.proxy.http.stream("POST", "/", json=call, headers=writer.headers) as answer:
        pieces = answer.iter_raw()
        assert next(pieces) == b'data: {"half'
        alice.revoke(chat, writer.headers["X-Share-Token"])
        with pytest.raises(httpx.RemoteProtocolError):
            next(pieces)
