"""What is stored of a conversation, and when it goes. Its id stays guarded."""

import subprocess

import pytest

from support.pages import lines, page
from support.played import message, new_chat, played_site
from support.processes import eventually, run
from support.scripted import response
from support.site import Chat, refusal


def dump(postgres, site):
    return subprocess.check_output([postgres.bin / "pg_dump", "--data-only", site.database], text=True)


def is_guarded(site, chat):
    stranger = site.user("mallory")
    with site.backend_sees_nothing():
        answers = [
            stranger.send("hi", contextId=chat.id),
            stranger.request("POST", "/api/sessions", json={"id": chat.id}),
        ]
        return all(refusal(answer) == (404, "not_found") for answer in answers)


def test_a_session_is_named_after_its_first_message_until_someone_names_it(agent, alice):
    chat = agent.turn(alice, new_chat(), "Why is\n checkout slow? " + "word " * 40)
    agent.turn(alice, chat, "Later")
    assert [session["name"] for session in alice.sidebar()] == ["Why is checkout slow? " + "word " * 10 + "word…"]
    alice.data(chat.path, "PATCH", json={"name": "Mine"})
    agent.turn(alice, chat, "Later still")
    assert [session["name"] for session in alice.sidebar()] == ["Mine"]


def test_only_a_session_with_no_link_loses_its_turns(postgres):
    with played_site(postgres, "--keep-turns", "1h", "--sweep-interval", "100ms") as site:
        alice = site.user("alice")
        old, shared, active = (
            site.agent.turn(alice, new_chat(), f"said-in-{name}") for name in ("old", "shared", "active")
        )
        token = alice.share(shared)
        site.agent.turn(alice, active, "just now")
        postgres.sql(
            "UPDATE share_proxy.a2a_turn SET sent_at = now() - interval '61 min' WHERE title ~ 'said-in'", site.database
        )
        left = eventually(lambda: "said-in-old" not in (text := dump(postgres, site)) and text)
        assert "said-in-shared" in left and "said-in-active" in left and is_guarded(site, old)
        alice.revoke(shared, token)
        eventually(lambda: "said-in-shared" not in dump(postgres, site))


def test_with_zero_nothing_is_recorded_until_a_session_is_shared(postgres):
    with played_site(postgres, "--keep-turns", "0") as site:
        alice, agent = site.user("alice"), site.agent
        chat, bare = agent.turn(alice, new_chat(), "said-before"), new_chat()
        agent.replies.put(message("Bare"))
        alice.say("said-before", contextId=bare.id)
        assert "said-before" in alice.get(f"{chat.path}/tasks").text and "said-before" not in dump(postgres, site)
        readers = [site.user("bob").holding(alice.share(it)) for it in (chat, bare)]
        for it in (chat, bare):
            agent.turn(alice, it, "after")
        agent.tasks.clear()
        assert [text for _, text in lines(readers[0])] == ["said-before", "Fine", "after", "Fine"]
        assert [sender for sender, _ in lines(readers[1])] == ["notice", "owner", "agent"]
        only_bare = Chat(alice.data("/api/sessions", "POST", 201, json={})["id"], "")
        alice.share(only_bare)
        agent.replies.put(message("Bare"))
        alice.say("hello", contextId=only_bare.id)
        with site.backend_sees_nothing():
            assert "--keep-turns 0" in alice.request("POST", f"{only_bare.path}/fork").json()["error"]


@pytest.mark.parametrize("value", ["-1", "soon", "1M", ""])
def test_a_bad_time_is_named(value):
    status, output = run("serve", "--upstream", "http://127.0.0.1:1", f"--keep-turns={value}")
    assert status == 2 and "--keep-turns" in output and "such as 12h or 30d" in output


def test_deleting_a_session_deletes_its_turns_title_snapshots_and_links(postgres, site, agent, alice):
    chat = agent.turn(alice, new_chat(), f"secret-of-{alice.name}")
    alice.data(chat.path, "PATCH", json={"name": f"title-of-{alice.name}"})
    tokens = [alice.share(chat), alice.share(chat, snapshot=True)]
    alice.data(chat.path, "DELETE")
    for token in tokens:
        assert refusal(site.visitor(token).get(f"/share/{token}/export.md")) == (404, "session_gone")
    agent.turn(alice, chat, f"secret-of-{alice.name} again")
    left = dump(postgres, site)
    assert [text for text in (f"-of-{alice.name}", *tokens) if text in left] == [] and is_guarded(site, chat)


@pytest.mark.parametrize("how", ["error", "failure", "HTTP 400", "HTTP 502", "rejected task"])
def test_a_first_message_that_the_agent_rejects_leaves_nothing_in_any_list(site, agent, alice, how):
    chat = new_chat()
    replies = {
        "error": response({"error": {"code": -32602}}),
        "failure": response({"error": {"code": -32603}}),
        "HTTP 400": response({}, status="400 Bad Request"),
        "HTTP 502": response({}, status="502 Bad Gateway"),
        "rejected task": agent.task(chat, state="rejected"),
    }
    for members in ({}, {"contextId": chat.id}):
        agent.replies.put(replies[how])
        alice.send("Let me in", **members)
        assert [alice.data("/api/sessions"), alice.sidebar(), alice.data("/share/api/sessions")] == [[], [], []]
    assert is_guarded(site, chat)
    agent.turn(alice, chat, "Please")
    assert [session["id"] for session in alice.sidebar()] == [chat.id]


def test_erasing_a_user_leaves_only_the_guards_of_their_ids(postgres):
    with played_site(postgres) as site:
        agent, alice, bob = site.agent, site.user("alice"), site.user("bob")
        hers, his = agent.turn(alice, new_chat(), "alice-said"), agent.turn(bob, new_chat(), "bob-said at home")
        writer, his_link = bob.holding(alice.share(hers, read_only=False)), alice.holding(bob.share(his, snapshot=True))
        agent.turn(writer, hers, "bob-said as a visitor")
        frozen = alice.holding(alice.share(hers, snapshot=True))
        agent.replies.put(agent.task(new_chat()))
        copy = Chat(alice.holding(bob.share(his)).data(f"{his.path}/fork", "POST", 201)["id"], "")

        status, output = run("erase", "--user", bob.name, "--database-url", site.database)
        assert status == 0 and "2 links erased" in output and "3 messages in others' conversations erased" in output
        left = dump(postgres, site)
        assert [
            line for line in left.splitlines() if "bob-said" in line or bob.name in line and his.id not in line
        ] == []
        assert left.count(bob.name) == 1
        assert his_link.get(page(his_link, "/export.md")).status_code == 403
        assert bob.data("/api/sessions") == [] and is_guarded(site, his)
        erased = [("notice", "This message was erased."), ("agent", "Fine")]
        for reader in (alice.holding(alice.share(hers)), frozen):
            assert lines(reader) == [("owner", "alice-said"), ("agent", "Fine"), *erased]
        assert lines(alice.holding(alice.share(copy)))[:2] == erased


def test_trying_an_erased_users_link_does_not_bring_their_name_back(postgres):
    with played_site(postgres) as site:
        bob = site.user("bob")
        chat = site.agent.turn(bob, new_chat(), "hello")
        visitor = site.visitor(token := bob.share(chat), "alice")
        bob.revoke(chat, token)
        assert refusal(visitor.get(chat.path)) == (403, "invalid_token")
        assert run("erase", "--user", bob.name, "--database-url", site.database)[0] == 0
        assert refusal(visitor.get(chat.path)) == (403, "invalid_token")
        # It stores the counts that it still holds.
        site.second.stop()
        assert dump(postgres, site).count(bob.name) == 1


def test_a_first_message_that_is_rejected_later_is_in_no_list(agent, alice):
    chat = agent.turn(alice, new_chat(), "Let me in", answer=None, state="submitted")
    assert len(alice.sidebar()) == 1
    agent.task(chat, state="rejected")
    eventually(lambda: alice.sidebar() == [])


def test_a_name_never_ends_inside_a_token(site, agent, alice):
    token = alice.share(agent.turn(alice, new_chat(), "private"), read_only=False)
    chat = agent.turn(alice, new_chat(), f"https://kagent.example.com/share/{token}")
    assert site.visitor(alice.share(chat)).data(chat.path)["session"]["name"] == "https://kagent.example.com/share/…"


def test_erasing_a_visitor_takes_their_words_from_a_snapshots_name(postgres):
    with played_site(postgres) as site:
        alice, bob, agent = site.user("alice"), site.user("bob"), site.agent
        agent.card = {"url": agent.url, "capabilities": {}}
        chat = Chat(alice.data("/api/sessions", "POST", 201, json={})["id"], "")
        agent.turn(bob.holding(alice.share(chat, read_only=False)), chat, "bob-said")
        alice.share(chat, snapshot=True)
        assert run("erase", "--user", bob.name, "--database-url", site.database)[0] == 0
        assert "bob-said" not in dump(postgres, site)
