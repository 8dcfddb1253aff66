"""The share tools at /share/mcp, through the official MCP client."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import httpx2
import pytest
from mcp import Client
from mcp.client.streamable_http import streamable_http_client

from support.processes import eventually
from support.site import AGENT, Site, refusal, task_of


@pytest.fixture(scope="module", params=["a2a", "kagent"])
def site(request, postgres, sdk_agent, stand_in):
    url = (sdk_agent if request.param == "a2a" else stand_in).url
    with Site(request.param, url, postgres.new_database(), "--share-tools", f"{AGENT},kagent/other") as site:
        yield site


def connected(person, action, agent=AGENT, session=None):
    headers = person.headers | {"X-Agent-Name": agent} | ({"X-Session-Id": session} if session else {})

    async def run():
        async with (
            httpx2.AsyncClient(headers=headers, trust_env=False) as http,
            Client(streamable_http_client(f"{person.proxy.url}/share/mcp", http_client=http)) as client,
        ):
            return await action(client)

    # The browser tests keep an event loop on this thread.
    with ThreadPoolExecutor() as pool:
        return pool.submit(asyncio.run, run()).result()


def use(person, chat, tool, agent=AGENT, **arguments):
    return connected(person, lambda client: client.call_tool(tool, arguments), agent, chat.id).structured_content


def test_an_agent_makes_lists_and_revokes_a_link(site, alice, bob, chat):
    tools = connected(alice, lambda client: client.list_tools()).tools
    assert [tool.name for tool in tools] == ["create_share_link", "list_share_links", "delete_share_link"]
    link = use(alice, chat, "create_share_link")
    assert link["read_only"] and link["url"] == f"/share/{link['token']}" and bob.get(link["url"]).is_success
    by_argument = connected(alice, lambda client: client.call_tool("list_share_links", {"session_id": chat.id}))
    assert by_argument.structured_content == {"links": [link]}
    assert use(alice.via(site.second), chat, "delete_share_link", token=link["token"]) == {"revoked": True}
    assert refusal(bob.holding(link["token"]).get(chat.path)) == (403, "invalid_token")


def test_an_agent_stays_within_its_users_session_with_it(alice, bob, chat):
    assert use(bob, chat, "create_share_link")["code"] == "not_found"
    assert use(alice, chat, "create_share_link", agent="kagent/other")["code"] == "not_found"
    assert use(alice, chat, "create_share_link", session_id=alice.chat().id)["code"] == "invalid_setting"
    unnamed = alice.sending({"X-Agent-Name": "kagent/unnamed"})
    for path in ("/share/mcp", f"{chat.path}/shares"):
        assert refusal(unnamed.request("POST", path, json={})) == (403, "no_share_tools")
    assert refusal(alice.request("POST", "/share/mcp", json={})) == (403, "no_share_tools")
    assert alice.data("/api/shares") == []


def test_an_agent_has_no_other_way_to_its_users_tokens(alice, chat):
    token, agent = alice.share(chat), alice.sending({"X-Agent-Name": AGENT})
    for path in ("/api/shares", "/api/shares/received", "/api/shares/audit", "/share/api/sessions"):
        assert refusal(agent.get(path)) == (403, "not_for_agents")
    assert agent.request("PATCH", f"{chat.path}/shares/{token}", json={"audience": "public"}).status_code in (400, 403)


def test_a_public_link_and_a_full_url_need_the_operator(site, alice, chat):
    with site.replica("--allow-guests") as proxy:
        assert use(alice.via(proxy), chat, "create_share_link", audience="public")["code"] == "no_public_links"
    with site.replica("--allow-guests", "--share-tools-public", "--public-url", "https://agents.example") as proxy:
        link = use(alice.via(proxy), chat, "create_share_link", audience="public")
    assert link["url"] == f"https://agents.example/share/{link['token']}"


def test_the_tools_are_off_while_a_visitors_turn_runs_though_the_visitor_has_left(site, alice, chat, writer):
    other = alice.chat()
    with writer.via(site.second).stream("stream", writer.message("slow", contextId=chat.id)) as events:
        task = task_of(next(events))
    for session in (chat, other):
        for tool in ("create_share_link", "list_share_links"):
            assert use(alice, session, tool)["code"] == "visitors_turn"
    alice.result("cancel", {"id": task})
    eventually(lambda: "links" in use(alice, chat, "list_share_links"))


def test_a_visitor_cannot_end_their_running_turn_with_a_second_message(site, alice, chat, writer):
    with writer.stream("stream", writer.message("slow", contextId=chat.id)) as events:
        task = task_of(next(events))
        with site.backend_sees_nothing():
            assert refusal(writer.send("hi", contextId=chat.id, taskId=task)) == (409, "already_answered")
        assert use(alice, chat, "create_share_link")["code"] == "visitors_turn"
        alice.result("cancel", {"id": task})
    assert writer.say("as before", contextId=chat.id, referenceTaskIds=[chat.task])


def test_an_agent_with_an_unreadable_name_does_not_pass_for_its_user(alice, chat):
    agent = alice.sending({"X-Agent-Name": "no-namespace"})
    assert refusal(agent.get("/api/shares")) == (403, "not_for_agents")
    assert refusal(agent.request("POST", f"{chat.path}/shares")) == (403, "no_share_tools")


def test_a_message_whose_link_is_revoked_while_its_turn_is_being_recorded_is_not_sent(
    postgres, site, alice, chat, writer
):
    writer.data(chat.path)
    lock = "BEGIN; LOCK share_proxy.visitor_turn; SELECT pg_sleep(1.5); COMMIT"
    locks = "SELECT count(*) FROM pg_locks WHERE relation = 'share_proxy.visitor_turn'::regclass AND granted = {}"
    with site.backend_sees_nothing(), ThreadPoolExecutor() as pool:
        pool.submit(postgres.sql, lock, site.database)
        eventually(lambda: postgres.sql(locks.format(True), site.database) != "0")
        sent = pool.submit(writer.send, "hi", contextId=chat.id)
        eventually(lambda: postgres.sql(locks.format(False), site.database) != "0")
        alice.revoke(chat, writer.headers["X-Share-Token"])
        assert refusal(sent.result()) == (403, "invalid_token")
