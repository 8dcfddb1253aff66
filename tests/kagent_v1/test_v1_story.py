"""Conversations of kagent 1.x on our pages: each line once, in order, under the right name."""

import json
import time

import pytest
from playwright.sync_api import expect

from support import browser
from support.browser import Tabs, button, chromium
from support.kagent_v1 import AGENT, HITL, OTHER_AGENT, REAL_URL
from support.kagent_v1_site import HELLO
from support.pages import answer, lines, live, page, turns, write
from support.processes import eventually
from support.site import Chat

PATIENCE = 120 if REAL_URL else 15


def comes_to_rest(person, count, last="completed"):
    wanted = ["completed"] * (count - 1) + [last]
    eventually(lambda: [turn["state"] for turn in turns(person)] == wanted, PATIENCE)


def kinds(turn):
    return [part["kind"] for entry in turn["entries"] for part in entry["parts"]]


def until(events, text):
    return next(event for event in events if text in json.dumps(event))


def test_the_link_shows_the_true_conversation_through_a_restart(front, alice, bob):
    said = []

    def line(sender):
        said.append((sender, f"Say the number {len(said) + 1}."))
        return said[-1][1]

    def check(reader):
        comes_to_rest(reader, len(said))
        shown = lines(reader)
        assert [it for it in shown if it[0] != "agent"] == said
        if not REAL_URL:
            echoes = [
                f"Turn {at}, initiated by {'the owner' if sender == 'owner' else sender}. You said: {text}"
                for at, (sender, text) in enumerate(said, 1)
            ]
            assert shown[::2] == said and shown[1::2] == [("agent", it) for it in echoes]
        tasks = reader.data(f"{chat.path}/tasks")
        assert [task["history"][0]["metadata"].get("initiated_by", "owner") for task in tasks] == [it[0] for it in said]

    with front.replica() as proxy:
        alice = alice.via(proxy)
        chat = alice.chat(line("owner"))
        writer = bob.via(proxy).holding(alice.share(chat, read_only=False))
        for owner, visitor in zip(alice.clients(), writer.clients(), strict=True):
            list(owner.stream(line("owner"), chat.id))
            visitor.send(line(bob.name), chat.id)
            visitor.start(line(bob.name), chat.id)
            comes_to_rest(writer, len(said))
        write(writer, text=line(bob.name))
        check(writer)
    with front.replica() as proxy:
        alice, writer = alice.via(proxy), writer.via(proxy)
        check(writer)
        alice.data(f"/share/sessions/{chat.id}/messages", "POST", 202, json={"text": line("owner")})
        check(writer)
        list(writer.over("grpc").stream(line(bob.name), chat.id))
        check(writer)
        with live(writer) as events:
            next(events)
            assert [turn["id"] for turn in next(events)["changed"]] == [turn["id"] for turn in turns(writer)]


@pytest.mark.stand_in
def test_a_page_follows_a_conversation_past_a_hundred_turns(front, alice, reader, chat):
    # Turns that do not pass through any proxy show too.
    direct = front.controller.client(alice.name, "json-rpc")
    for number in range(2, 100):
        direct.send(f"Line {number}.", chat.id)
    with live(reader) as events:
        next(events)
        seen = [turn["id"] for turn in next(events)["changed"]]
        for batch in ([100], [101], [102, 103]):
            for number in batch:
                direct.send(f"Line {number}.", chat.id)
            while True:
                event = next(events)
                seen += [turn["id"] for turn in event.get("changed", []) if turn["id"] not in seen]
                if f"You said: Line {batch[-1]}." in json.dumps(event):
                    break
    assert seen == [turn["id"] for turn in turns(reader)] and len(seen) == 103
    assert [text for sender, text in lines(reader) if sender == "owner"][1:] == [f"Line {n}." for n in range(2, 104)]
    assert len(reader.data(f"{chat.path}/tasks")) == 103


@pytest.mark.stand_in
def test_an_answer_grows_on_the_page_until_it_is_stopped(front, alice, writer, chat):
    reader = writer.holding(alice.share(chat)).via(front.proxy)
    with live(reader) as events:
        write(writer, text="drip")
        until(events, "drip drip")
        task = until(events, "drip " * 12)["changed"][-1]["id"]
        with front.backend_sees_nothing():
            assert reader.request("POST", page(reader, "/cancel"), json={"task_id": task}).status_code == 403
        writer.data(page(writer, "/cancel"), "POST", json={"task_id": task})
        until(events, "canceled")
    comes_to_rest(reader, 2, "canceled")
    assert [sender for sender, _ in lines(reader)] == ["owner", "agent", writer.name, "agent"]


@pytest.mark.stand_in
def test_while_a_turn_runs_a_message_or_a_deletion_is_a_conflict(alice, writer, chat):
    task = alice.over("grpc").start("slow", chat.id)["id"]
    sent = writer.request("POST", page(writer, "/messages"), json={"text": "Meanwhile"})
    deleted = alice.request("DELETE", chat.path)
    alice.over("grpc").call("CancelTask", id=task)
    assert [sent.status_code, deleted.status_code] == [409, 409], (sent.text, deleted.text)


@pytest.mark.stand_in
def test_a_page_follows_an_earlier_turn_that_is_answered_late(alice, bob):
    chat, owner = alice.chat("Please restart it"), alice.over("grpc")
    owner.send(HELLO, chat.id)
    with live(bob.holding(alice.share(chat))) as events:
        until(events, "input-required")
        owner.decide(owner.call("GetTask", id=chat.task), False)
        answered = time.monotonic()
        until(events, "I have changed nothing.")
        assert time.monotonic() - answered < 5


@pytest.mark.stand_in
def test_a_file_goes_from_the_page_with_its_message(alice, writer, chat):
    write(writer, text="Read this", files=[{"name": "notes.txt", "media_type": "text/plain", "base64": "aGk="}])
    comes_to_rest(writer, 2)
    file = alice.over("grpc").tasks(chat.id)[-1]["history"][0]["parts"][-1]
    assert file == {"raw": "aGk=", "filename": "notes.txt", "mediaType": "text/plain"}
    assert kinds(turns(writer)[-1]) == ["text", "file", "text"]


@pytest.mark.stand_in
def test_stop_reaches_only_the_links_own_session(front, alice, writer):
    owner = alice.over("grpc")
    task = owner.start("slow", owner.create())["id"]
    with front.backend_sees_nothing():
        assert writer.request("POST", page(writer, "/cancel"), json={"task_id": task}).status_code in (403, 404)
    assert owner.call("GetTask", id=task)["status"]["state"] == "TASK_STATE_WORKING"
    owner.call("CancelTask", id=task)


@pytest.mark.stand_in
def test_confirmations_and_questions_are_answered_from_the_page(writer):
    asked = ["text", "tool_call", "tool_result", "text", "tool_call", "text", "confirmation"]
    for count, decision, result, words in [
        (2, "approve", ["tool_result"], "The pod has restarted."),
        (3, "reject", [], "I have changed nothing."),
    ]:
        write(writer, text="Please restart it")
        comes_to_rest(writer, count, "input-required")
        waiting = turns(writer)[-1]
        assert kinds(waiting) == asked
        answer(writer, decision=decision)
        comes_to_rest(writer, count)
        write(writer, 409, task_id=waiting["id"], entries=len(waiting["entries"]), decision="approve")
        assert kinds(turns(writer)[-1]) == [*asked, "text", "decision", *result, "text"]
        assert turns(writer)[-1]["entries"][len(waiting["entries"])]["parts"][-1]["decision"] == decision
        assert [sender for sender, _ in lines(writer)[-2:]] == [writer.name, "agent"] and lines(writer)[-1][1] == words

    write(writer, text="ask me")
    comes_to_rest(writer, 4, "input-required")
    answer(writer, answers=[["staging"]])
    comes_to_rest(writer, 4)
    wanted = [("agent", "Which environment?"), (writer.name, "staging"), ("agent", "You chose staging.")]
    assert lines(writer)[-3:] == wanted

    write(writer, text="fail")
    comes_to_rest(writer, 5, "failed")
    assert lines(writer)[-1] == ("agent", "The model did not answer.")


@pytest.mark.stand_in
def test_a_sub_agents_confirmation_shows_its_own_tool_and_can_be_answered(writer):
    write(writer, text="delegate")
    comes_to_rest(writer, 2, "input-required")
    asked = turns(writer)[-1]["entries"][-1]["parts"][-1]
    assert (asked["kind"], asked["name"]) == ("confirmation", "drop_database")
    answer(writer, decision="approve")
    comes_to_rest(writer, 2)
    assert lines(writer)[-1] == ("agent", "The sub-agent has its answer.")


@pytest.mark.stand_in
def test_in_a_browser_a_visitor_writes_approves_answers_and_stops(alice, writer, chat):
    with chromium() as launched:
        tabs = Tabs(launched)
        tab = tabs.visit(writer)
        browser.write(tab, "Please restart it")
        expect(tab.get_by_text("get_pods").first).to_be_visible(timeout=15_000)
        button(tab, "Approve").click()
        tab.locator("#turns").get_by_text("The pod has restarted.").wait_for()
        expect(tab.locator("#turns").get_by_text("Approved")).to_be_visible()
        expect(button(tab, "Copy to my account")).to_have_count(0)

        comes_to_rest(writer, 2)
        alice.over("grpc-web").but({"A2A-Extensions": HITL}).send("ask me", chat.id)
        tab.get_by_label("production").check()
        button(tab, "Answer").click()
        tab.locator("#turns").get_by_text("You chose production.").wait_for()

        comes_to_rest(writer, 3)
        browser.write(tab, "slow")
        button(tab, "Stop").click()
        comes_to_rest(writer, 4, "canceled")
        tabs.close()


def test_the_dashboard_lists_sessions_and_agents_and_starts_a_chat(alice, bob):
    first, second = alice.chat(name="First"), alice.chat(name="Second")
    bob.holding(alice.share(first)).reads(first)
    listed = [(it["id"], it["name"], it["agent"], it["links"]) for it in alice.data("/share/api/sessions")]
    assert listed == [(second.id, "Second", AGENT, 0), (first.id, "First", AGENT, 1)]
    assert bob.data("/share/api/sessions") == []
    assert [it["session_id"] for it in eventually(lambda: bob.data("/api/shares/received"))] == [first.id]
    assert {AGENT, OTHER_AGENT} <= {it["agent"] for it in alice.data("/share/api/me/agents")}

    # kagent takes no name that has a control character, has a space at an end or is over 200 characters long.
    for text in (HELLO, f" \t{HELLO}\tNow \x07\nPlease", "é" * 300, "a" * 59 + " b" * 200):
        made = alice.data("/share/api/sessions", "POST", 201, json={"agent": OTHER_AGENT, "first_message": text})
        assert alice.over("grpc").session(made["id"])["agent"]["ref"]["name"] == OTHER_AGENT.partition("/")[2]
    own = f"/share/sessions/{made['id']}"
    alice.data(f"{own}/messages", "POST", 202, json={"text": HELLO})
    reader = bob.holding(alice.share(Chat(made["id"], "")))
    comes_to_rest(reader, 1)
    assert lines(reader)[0] == ("owner", HELLO) and bob.get(f"{own}/export.md").status_code == 404
    unknown = alice.request("POST", "/share/api/sessions", json={"agent": "kagent/no-such-agent"})
    assert unknown.status_code in (400, 404), unknown.text


@pytest.mark.stand_in
def test_over_a_hundred_sessions_are_listed_newest_first(front, alice):
    direct = front.controller.client(alice.name)
    made = [direct.create() for _ in range(102)]
    assert [it["id"] for it in alice.data("/api/sessions")] == made[::-1]
