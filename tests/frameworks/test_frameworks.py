"""In front of real agent frameworks, each on its own server, whose native routes serve the same conversations."""

import json
import re
import uuid
from urllib.parse import quote

import httpx
import pytest

from support.frameworks import adk_server, agno, langgraph
from support.pages import page
from support.processes import eventually, run
from support.site import Site, refusal
from support.spellings import spellings

SERVERS = {"langgraph": langgraph, "adk": adk_server, "agno": agno}


@pytest.fixture(scope="module")
def server(request):
    with SERVERS[request.param]() as server:
        yield server


def in_front_of(server, postgres, *flags):
    site = Site("a2a", server.url, postgres.new_database(), *flags)
    site.rpc_path = server.rpc_path
    return site


@pytest.fixture(scope="module")
def site(postgres, server):
    with in_front_of(server, postgres, "--list-route", "/sessions") as site:
        yield site


def on(*names):
    return pytest.mark.parametrize("server", names, indirect=True)


def secret_of(owner):
    return f"the secret of {owner.name}"


def visited_and_revoked(alice, bob):
    chat = alice.chat(secret_of(alice), contextId="0" + str(uuid.uuid4())[1:])
    token = alice.share(chat, read_only=False)
    assert "earlier user turns: 1" in json.dumps(bob.holding(token).say("from bob", contextId=chat.id))
    alice.revoke(chat, token)
    return chat


def every_route(server, chat):
    """Each operation of the server's OpenAPI document that takes the session in its path, filled in."""
    for template, operations in httpx.get(f"{server.url}/openapi.json", trust_env=False).json()["paths"].items():
        path = re.sub(r"\{(thread|session)_id\}", chat.id, template).replace("{user_id}", f"A2A_USER_{chat.id}")
        if chat.id in path:
            yield from ((method.upper(), re.sub(r"\{.*?\}", "weather", path)) for method in operations)


@on(*SERVERS)
def test_a_revoked_visitor_reaches_no_route_that_names_the_session(server, site, alice, bob):
    chat = visited_and_revoked(alice, bob)
    routes = list(every_route(server, chat))
    assert len(routes) > 5
    with site.backend_sees_nothing():
        for method, path in routes:
            for person in (bob, site.nobody()):
                assert refusal(person.request(method, path, json={})) == (404, "not_found"), (method, path)
        assert bob.send("hi", contextId=chat.id).status_code == 404
    assert "earlier user turns: 2" in json.dumps(alice.say("again", contextId=chat.id))


@on(*SERVERS)
def test_closed_routes_leave_a2a_working_and_nothing_else(postgres, server):
    with in_front_of(server, postgres, "--other-routes", "closed") as site:
        assert run("check", *site.flags)[0] == 0
        alice, bob = site.user("alice"), site.user("bob").via(site.second)
        chat = visited_and_revoked(alice, bob)
        assert json.dumps(bob.get(server.card_path).json()).count(site.second.url)
        document = httpx.get(f"{server.url}/openapi.json", trust_env=False).json()["paths"]
        routes = [
            (method.upper(), re.sub(r"\{.*?\}", chat.id, template))
            for template, operations in document.items()
            for method in operations
            if "agent-card" not in template
        ]
        with site.backend_sees_nothing():
            for method, path in routes:
                for body in ({}, bob.call("send", bob.message("hi"))):
                    assert bob.request(method, path, json=body).status_code == 404, (method, path)


@on("langgraph")
def test_langgraphs_threads_are_their_owners_in_every_spelling(server, site, alice, bob):
    chat, own = visited_and_revoked(alice, bob), bob.chat()
    run_body = {"assistant_id": server.assistants[0], "input": {"messages": [{"role": "user", "content": "natively"}]}}
    for spelling in spellings(chat.id):
        assert secret_of(alice) in alice.get(f"/threads/{quote(spelling)}").text, spelling
        with site.backend_sees_nothing():
            for answer in (
                bob.send("hi", contextId=spelling),
                bob.on("1.0").rpc("list", {"contextId": spelling}),
                bob.rpc("get", {"id": chat.task.replace(chat.id, spelling)}),
                bob.rpc("get", {"id": chat.task.partition(":")[2], "contextId": spelling}),
                bob.get(f"/threads/{quote(spelling)}/state"),
                bob.request("POST", f"/threads/{quote(spelling)}/runs/wait", json=run_body | bob.call("send", {})),
                bob.request("POST", "/threads", json={"thread_id": spelling, "if_exists": "do_nothing"}),
                bob.request("POST", "/threads/prune", json={"thread_ids": [spelling]}),
            ):
                assert refusal(answer) == (404, "not_found"), spelling

    def search(person, **query):
        return person.request("POST", "/threads/search", json={"limit": 100} | query)

    assert own.id in search(bob).text and chat.id not in search(bob).text
    for projection in (
        {},
        {"select": ["values"]},
        {"select": ["status"], "extract": {"id": "values.messages[0].content"}},
    ):
        assert secret_of(alice) not in search(bob, **projection).text
    assert secret_of(alice) not in bob.on("1.0").rpc("list", {}).text

    assert secret_of(alice) in search(alice).text and secret_of(alice) in alice.get(f"/threads/{chat.id}/state").text
    assert "You said: natively" in alice.request("POST", f"/threads/{chat.id}/runs/wait", json=run_body).text
    assert alice.request("DELETE", f"/threads/{chat.id}").is_success


@on("langgraph")
def test_nobody_claims_an_assistants_id(postgres, server):
    with in_front_of(server, postgres) as site:
        alice, bob = site.user("alice"), site.user("bob")
        for assistant in reversed(server.assistants):
            assert refusal(bob.send("mine", contextId=assistant)) == (409, "id_in_use")
            assert alice.get(f"/assistants/{assistant}").is_success
            assert "You said: hi" in alice.rpc("send", alice.message("hi"), f"/a2a/{assistant}").text


@on("adk")
def test_adks_runs_and_sessions_are_their_owners(site, alice, bob):
    chat = visited_and_revoked(alice, bob)
    ids = {"appName": "weather", "userId": f"A2A_USER_{chat.id}", "sessionId": chat.id}
    body = ids | {"newMessage": {"role": "user", "parts": [{"text": "natively"}]}}
    with site.backend_sees_nothing():
        for path in ("/run", "/run_sse"):
            assert refusal(bob.request("POST", path, json=body)) == (404, "not_found")
        live = bob.get("/run_live", params=ids, headers={"Connection": "Upgrade", "Upgrade": "websocket"})
        assert refusal(live) == (404, "not_found")
    assert secret_of(alice) not in bob.on("1.0").rpc("list", {}).text
    assert "You said: natively (earlier user turns: 2)" in alice.request("POST", "/run_sse", json=body).text
    assert secret_of(alice) in alice.get("/apps/{appName}/users/{userId}/sessions/{sessionId}".format(**ids)).text


@on("agno")
def test_agno_chats_through_a_link_and_keeps_its_runs(server, site, alice, bob):
    chat = alice.chat(secret_of(alice))
    writer, base = bob.holding(alice.share(chat, read_only=False)), server.rpc_path.rpartition("/")[0]
    streamed = writer.rpc("stream", writer.message("streamed", contextId=chat.id), server.stream_path)
    assert "earlier user turns: 1" in streamed.text
    assert site.tap.forwarded()[-1].json()["params"]["message"]["metadata"] == {"initiated_by": bob.name}
    task = {"id": chat.task, "contextId": chat.id}
    assert secret_of(alice) in writer.rpc("get", task, f"{base}/tasks:get").text
    writer.data(page(writer, "/messages"), "POST", 202, json={"text": "from the page"})
    eventually(lambda: "You said: from the page" in writer.get(page(writer, "/export.md")).text)

    as_form = {"Content-Type": "application/x-www-form-urlencoded"}
    smuggled = f"a&run_id={chat.task}&b"
    with site.backend_sees_nothing():
        for answer in (
            bob.post_raw(json.dumps({"id": 1, "params": bob.message("no method", contextId=chat.id)})),
            bob.post_raw(json.dumps({"params": {"id": chat.task}}), f"{base}/tasks:cancel"),
            bob.post_raw(json.dumps(bob.call("send", bob.message(smuggled))), headers=as_form),
            bob.request("POST", "/agents/weather/runs", data={"message": "hi", "session_id": chat.id}),
            bob.request("POST", "/agents/weather/runs", files={"message": (None, "hi"), "session_id": (None, chat.id)}),
            bob.request("POST", f"/agents/weather/runs/{chat.task}/cancel"),
        ):
            assert refusal(answer) == (404, "not_found")
        call = writer.call("send", writer.message(smuggled, contextId=chat.id))
        assert refusal(writer.post_raw(json.dumps(call), headers=as_form)) == (400, "ambiguous_request")
    assert secret_of(alice) in alice.get("/sessions").text and secret_of(alice) not in bob.get("/sessions").text
