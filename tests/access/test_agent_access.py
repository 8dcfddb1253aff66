"""--agent-access enforce: who has an agent, and in what role."""

import json
import socket
from dataclasses import replace

import pytest

from support.processes import eventually
from support.site import AGENT, Site, ends_within_a_second, manifest, refusal

ROLES = [None, "user", "viewer", "operator", "admin"]


@pytest.fixture
def site(enforced):
    return enforced


@pytest.fixture
def admin(site):
    return site.user("admin", groups=["auditors"])


@pytest.fixture
def agent(alice):
    return alice.create_agent()


def mcp(person, method, **params):
    call = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
    return person.request("POST", "/mcp", {"Accept": "application/json, text/event-stream"}, json=call)


def listed(person):
    return {"{namespace}/{name}".format(**entry["agent"]["metadata"]): entry for entry in person.data("/api/agents")}


@pytest.mark.parametrize("role", ROLES)
def test_every_role_through_every_operation_on_two_replicas(site, alice, bob, role):
    for proxy in (site.second, site.proxy):
        person, agent = bob.via(proxy), alice.create_agent()
        path, rpc = f"/api/agents/{agent}", f"/api/a2a/{agent}/"
        assert agent not in listed(person)
        if role:
            alice.grant(agent, bob.name, role)
        rank = ROLES.index(role)

        rights = {"is_owner": False, "is_shared": True, "role": role, "can_share": rank == 4, "can_delete": rank == 4}
        assert rights.items() <= listed(person)[agent].items() if role else agent not in listed(person)
        for answer in (person.get("/api/agents"), person.get(path)):
            entries = answer.json().get("data") or []
            entries = [entries] if isinstance(entries, dict) else entries
            shown = json.dumps([entry for entry in entries if agent.endswith(entry["agent"]["metadata"]["name"])])
            assert ("the-secret-prompt" in shown) == (rank >= 2)
        for answer in (
            mcp(person, "tools/call", name="list_agents"),
            mcp(person, "resources/read", uri="kagent://agents"),
        ):
            assert (agent in answer.text) == (rank >= 1)

        invoke = {"name": "invoke_agent", "arguments": {"agent": agent, "task": "hi"}}
        as_tool = manifest(f"{agent}-2", tools=[{"type": "Agent", "agent": {"name": agent.split("/")[1]}}])
        spellings = [agent, agent.replace("-", "_"), *(agent.replace("/", ns) for ns in ("__NS__", "--NS--", "-_NS_-"))]
        operations = [
            (1, "GET", path, None),
            (1, "GET", f"{rpc}.well-known/agent-card.json", None),
            (1, "POST", rpc, person.call("send", person.message("hi"))),
            *((1, "POST", "/api/sessions", {"agent_ref": spelling}) for spelling in spellings),
            (1, "POST", "/mcp", {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": invoke}),
            (1, "POST", "/api/agents", as_tool),
            (3, "PUT", "/api/agents", manifest(agent, systemMessage="changed")),
            (4, "POST", f"{path}/shares", {"user_id": "carol"}),
            (4, "GET", f"{path}/shares", None),
            (4, "DELETE", f"{path}/shares/carol", None),
            (5, "PUT", f"{path}/owner", {"user_id": bob.name}),
            (4, "DELETE", path, None),
        ]
        for needed, method, target, body in operations:
            if rank >= needed:
                answer = person.request(method, target, json=body)
                assert answer.is_success, (method, target, answer.text)
                continue
            site.tap.clear()
            expected = 403 if role or "/shares" in target or "/owner" in target else 404
            assert person.request(method, target, json=body).status_code == expected, (method, target)
            assert [sent for sent in site.tap.requests if (sent.method, sent.target) != ("GET", "/api/agents")] == []


def test_grants_are_made_listed_and_revoked_with_the_right_statuses(site, alice, bob, agent):
    shares = f"/api/agents/{agent}/shares"
    assert listed(alice)[agent]["is_owner"]
    assert alice.grant(agent, bob.name)["role"] == "user"
    assert [(row["user_id"], row["granted_by"]) for row in alice.data(shares)] == [(bob.name, alice.name)]
    for path, body, status in [
        (shares, {"user_id": bob.name}, 409),
        (shares, {"user_id": alice.name}, 400),
        (shares, {"user_id": "carol", "role": "king"}, 400),
        (shares, {"user_id": "a\nb"}, 400),
        ("/api/agents/kagent/unknown/shares", {"user_id": "carol"}, 404),
    ]:
        alice.data(path, "POST", status, json=body)
    elsewhere = bob.via(site.second)
    elsewhere.data(f"/api/agents/{agent}")
    alice.data(f"{shares}/{bob.name}", "DELETE")
    elsewhere.data(f"/api/agents/{agent}", status=404)
    alice.data(f"{shares}/{bob.name}", "DELETE", 404)
    actions = [row["action"] for row in alice.audit()]
    assert actions[-2:] == ["agent_shared", "agent_unshared"]


def test_an_email_or_a_group_can_hold_a_grant_and_an_admin_fetches_the_emails(site, alice, admin, agent):
    alice.grant(agent, "Carol@Example.com")
    alice.grant(agent, "group:sre", "viewer")
    assert listed(site.user("carol", email="carol@example.com"))[agent]["role"] == "user"
    assert listed(site.user("carol", email="carol@example.com", groups=["sre"]))[agent]["role"] == "viewer"
    assert agent not in listed(site.user("sre", groups=["dev"]))
    assert "carol@example.com" in admin.get("/api/shares/emails").text.splitlines()
    assert refusal(alice.get("/api/shares/emails")) == (403, "admin_only")


def test_a_name_cannot_be_taken_over_and_a_deleted_agent_leaves_no_grant(site, alice, bob, admin, agent):
    alice.grant(agent, bob.name, "operator")
    assert refusal(bob.request("POST", "/api/agents", json=manifest(agent)))[1] == "name_taken"
    alice.data(f"/api/agents/{agent}", "DELETE")
    carol = site.user("carol")
    carol.data("/api/agents", "POST", 201, json=manifest(agent))
    assert [agent in listed(person.via(site.second)) for person in (alice, bob, carol)] == [False, False, True]
    admin.data(f"/api/agents/{agent}/owner", "PUT", json={"user_id": bob.name})
    assert [agent in listed(person.via(site.second)) for person in (bob, carol)] == [True, False]


def test_both_sides_hear_of_a_grant_on_another_replica(site, alice, bob, agent):
    for person in (alice, bob):
        with site.second.http.stream("GET", "/api/shares/events", headers=person.headers) as answer:
            events = (json.loads(line[5:]) for line in answer.iter_lines() if line.startswith("data:"))
            alice.grant(agent, bob.name)
            alice.data(f"/api/agents/{agent}/shares/{bob.name}", "DELETE")
            told = [next(events), next(events)]
        assert [(event["type"], event["agent"]) for event in told] == [
            ("agent_shared", agent),
            ("agent_unshared", agent),
        ]


def test_a_link_needs_no_grant_but_ends_with_its_owners(site, alice, bob, admin):
    admin.request("POST", "/api/agents", json=manifest(AGENT))
    admin.grant(AGENT, alice.name)
    chat = alice.chat()
    visitor = site.visitor(alice.share(chat, read_only=False))
    assert visitor.say("hi", contextId=chat.id)["contextId"] == chat.id
    with site.backend_sees_nothing():
        assert visitor.request("POST", "/api/sessions", json={"agent_ref": AGENT}).status_code == 404
        assert visitor.request("POST", f"{chat.path}/fork").status_code == 404
    with (
        visitor.stream("stream", visitor.message("slow", contextId=chat.id)) as borrowed,
        alice.via(site.second).stream("stream", alice.message("slow")) as own,
    ):
        next(borrowed), next(own)
        admin.data(f"/api/agents/{AGENT}/shares/{alice.name}", "DELETE")
        assert "error" in ends_within_a_second(borrowed) and "error" in ends_within_a_second(own)
    with site.backend_sees_nothing():
        assert refusal(visitor.get(chat.path)) == (403, "owner_lost_agent")


def test_a_session_cannot_be_moved_to_a_hidden_agent(site, bob, agent):
    own = bob.data("/api/sessions", "POST", 201, json={"agent_ref": bob.create_agent()})
    with site.backend_sees_nothing():
        for method in ("PUT", "PATCH"):
            for body in ({"agent_ref": agent}, {"name": own["id"], "Agent_Ref": agent.replace("/", "--NS--")}):
                assert refusal(bob.request(method, f"/api/sessions/{own['id']}", json=body)) == (404, "not_found")
    assert bob.data(f"/api/sessions/{own['id']}", "PATCH", json={"name": "renamed"})["agent_id"] == own["agent_id"]


@pytest.mark.parametrize("path", ["{chat.path}", "/share/", "/share/{token}/export.md", "/api/me"])
def test_an_owner_who_leaves_a_group_loses_the_agent_with_their_next_request(site, admin, path):
    admin.request("POST", "/api/agents", json=manifest(AGENT))
    group = f"team-{admin.name}"
    admin.grant(AGENT, f"group:{group}")
    member = site.user("bob", groups=[group])
    chat, left = member.chat(), replace(member, headers=site.login(member.name))
    token = member.share(chat, read_only=False)
    visitor = site.visitor(token, "carol")
    with member.stream("stream", member.message("slow")) as own:
        next(own), visitor.data(chat.path)
        left.get(path.format(chat=chat, token=token))
        with site.backend_sees_nothing():
            for person in (visitor, left.holding(token)):
                assert refusal(person.send("hi", contextId=chat.id)) == (403, "owner_lost_agent")
                answer = person.request("POST", f"/share/{token}/messages", json={"text": "hi"})
                assert refusal(answer) == (403, "owner_lost_agent")
        assert "error" in ends_within_a_second(own)
    member.get("/share/")
    visitor.data(chat.path)


def test_agents_call_each_other_but_change_nothing(site, bob, agent):
    caller = bob.sending({"X-Agent-Name": "kagent__NS__other"})
    assert caller.rpc("send", caller.message("hi"), f"/api/a2a/{agent}/").is_success
    assert caller.request("DELETE", f"/api/agents/{agent}").status_code == 403


def test_the_operators_file_is_followed_and_a_broken_one_is_not(postgres, sdk_agent, tmp_path):
    file = tmp_path / "agents.yaml"
    file.write_text(f"agents:\n  {AGENT}:\n    allow: [{{group: sre}}]\n")
    flags = ["--agent-access", "enforce", "--agent-file", file]
    with Site("a2a", sdk_agent.url, postgres.new_database(), *flags) as site:
        member, stranger = site.user("alice", groups=["sre"]), site.user("bob")
        member.chat()
        with site.backend_sees_nothing():
            assert stranger.send("hi").status_code == stranger.get("/.well-known/agent-card.json").status_code == 404
        file.write_text("agents:\n  kagent/*: {defualt: true}\n")
        assert "defualt" in eventually(lambda: site.proxy.events("the agent file is kept as it was"))[0]["cause"]
        assert (member.send("hi").status_code, stranger.send("hi").status_code) == (200, 404)
        file.write_text("agents:\n  kagent/*: {default: true}\n")
        eventually(lambda: stranger.send("hi").is_success)


def test_open_access_leaves_agents_alone(kagents):
    site = next(iter(kagents.values()))
    agent = site.user("alice").create_agent()
    entry = listed(site.user("bob"))[agent]
    assert "role" not in entry and "the-secret-prompt" in json.dumps(entry)


def test_the_operator_says_who_creates_and_reserves_names(site, alice, tmp_path):
    (tmp_path / "agents.yaml").write_text("agents: {kagent/*: {default: true}, kagent/reserved: {owner: carol}}")
    flags = ["--agent-file", tmp_path / "agents.yaml", "--agent-creator", "group:dev", "--share-tools", "kagent/sharer"]
    with site.replica(*flags) as proxy:
        developer, other = site.user("bob", groups=["dev"]).via(proxy), alice.via(proxy)
        with site.backend_sees_nothing():
            assert refusal(other.request("POST", "/api/agents", json=manifest("kagent/new"))) == (403, "not_a_creator")
            for name in ("kagent/reserved", "kagent/sharer"):
                assert refusal(developer.request("POST", "/api/agents", json=manifest(name))) == (409, "name_taken")
            assert refusal(developer.get("/api/sandbox/ssh")) == (403, "admin_only")
        assert developer.create_agent() not in listed(other)


def test_an_operator_keeps_a_hidden_tool_agent_but_adds_none(alice, bob, agent):
    tools = [{"type": "Agent", "agent": {"name": name.split("/")[1]}} for name in (agent, alice.create_agent())]
    wrapper = alice.create_agent(tools=tools[:1])
    alice.grant(wrapper, bob.name, "operator")
    bob.data("/api/agents", "PUT", json=manifest(wrapper, tools=tools[:1], systemMessage="changed"))
    assert "tools" in bob.request("PUT", "/api/agents", json=manifest(wrapper, tools=tools)).json()["error"]


def test_a_creator_who_hangs_up_still_owns_the_agent(site, alice):
    name = f"kagent/{alice.name}"
    body = json.dumps(manifest(name))
    headers = "".join(f"{key}: {value}\r\n" for key, value in alice.headers.items())
    with socket.create_connection(("127.0.0.1", site.proxy.port)) as client:
        client.sendall(
            f"POST /api/agents HTTP/1.1\r\nHost: x\r\n{headers}Content-Length: {len(body)}\r\n\r\n{body}".encode()
        )
    assert eventually(lambda: listed(alice).get(name))["is_owner"]
