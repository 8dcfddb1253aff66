"""What the pages' calls give and refuse, whatever a browser does with it."""

import contextlib
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.conversations import KEY, file, incident, said, store, tool
from support.pages import everything, live, page
from support.processes import eventually
from support.site import refusal


def test_every_page_and_asset_is_protected(a2a):
    alice = a2a.user("alice")
    reader = alice.holding(alice.share(alice.chat()))
    for path in ("/share/", page(reader), "/share/gone", page(reader, "/export.md"), "/share/assets/viewer.js"):
        answer = alice.get(path)
        policy = answer.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        expected = {"referrer-policy": "no-referrer", "cache-control": "no-store", "x-robots-tag": "noindex, nofollow"}
        assert expected.items() <= answer.headers.items()
        assert "html" not in answer.headers["Content-Type"] or 'name="referrer" content="no-referrer"' in answer.text


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "http://evil.example"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_another_site_cannot_use_a_visitors_or_owners_cookie(site, alice, chat, writer, headers):
    attempts = [
        (alice, "POST", f"{chat.path}/shares"),
        (alice, "POST", f"/share{chat.path}/shares"),
        (alice, "DELETE", f"/share{chat.path}/shares"),
        *((writer, "POST", page(writer, f"/{call}")) for call in ("messages", "fork", "unlock")),
    ]
    site.tap.clear()
    for person, method, path in attempts:
        assert refusal(person.request(method, path, headers, content='{"text": "hi"}')) == (403, "cross_site")
    assert site.tap.requests == []
    assert alice.request("POST", f"/share{chat.path}/shares", {"Origin": alice.proxy.url}).status_code == 201


def test_the_page_sends_only_what_the_link_allows(site, alice, chat, reader, writer):
    careful, other = site.visitor(alice.share(chat, read_only=False, approvals="owner")), alice.chat()
    attempts = [
        (reader, {"text": "hi"}, (403, "read_only")),
        (careful, {"decision": "approve", "task_id": chat.task}, (403, "owner_approves")),
        (careful, {"text": "yes", "task_id": chat.task}, (403, "owner_approves")),
        (writer, {"decision": "approve", "task_id": other.task}, (403, "wrong_session")),
        (writer, {"text": "hi", "contextId": other.id}, (400, "invalid_setting")),
        (writer, {"text": " "}, (400, "invalid_setting")),
    ]
    site.tap.clear()
    for person, body, expected in attempts:
        assert refusal(person.request("POST", page(person, "/messages"), json=body)) == expected
    assert [request for request in site.tap.requests if request.method == "POST"] == []
    careful.data(page(careful, "/messages"), "POST", 202, json={"text": "from the page"})
    eventually(lambda: "You said: from the page" in reader.get(page(reader, "/export.md")).text)
    assert ("sent", careful.name) in [(row["action"], row["actor"]) for row in alice.audit()]


def test_stream_and_exports_keep_out_whom_the_link_keeps_out(site, alice, chat):
    locked, listed = alice.share(chat, audience="public", passcode="sesame"), alice.share(chat, allowed_users=["x"])
    other = site.guest(alice.share(chat, audience="public", passcode="sesame"))
    unlocked = other.request("POST", page(other, "/unlock"), json={"passcode": "sesame"})
    other.proxy.http.cookies.clear()
    ticket = {"Cookie": unlocked.headers["Set-Cookie"].partition(";")[0]}
    assert "HttpOnly" in unlocked.headers["Set-Cookie"]
    assert other.via(site.proxy).get(page(other, "/export.md"), headers=ticket).status_code == 200
    for person, status in [
        (site.guest(locked), 401),
        (site.guest(locked).sending(ticket), 401),
        (site.visitor(listed), 403),
    ]:
        for rest in ("", "/events", "/export.md", "/export.json"):
            answer = person.get(page(person, rest))
            assert answer.status_code == status and "hello" not in answer.text


def test_a_redacted_link_shows_no_tool_data_and_no_credential_anywhere(kagents):
    site = next(iter(kagents.values()))
    alice = site.user("alice")
    chat = incident(alice)
    pieces = [said("agent", f"The key is {KEY[:9]}"), said("agent", f"{KEY[9:]}, keep it safe.")]
    call = tool("function_call", "deploy", args={"note": "only-in-the-call"})
    store(
        alice,
        chat,
        said("user", f"password={KEY[3:]}", file("a.env", "text/plain", b"only-in-a-file"), by="carol"),
        said("agent", call, {"kind": "text", "text": "only-thought", "metadata": {"kagent_thought": True}}),
        *pieces,
    )
    secrets = ["only-in-the-result", "only-in-the-call", "only-thought", KEY[9:], KEY[:9], alice.name, "carol"]
    for shown in everything(site.visitor(alice.share(chat))):
        assert all(secret in shown for secret in secrets)
    for shown in everything(site.visitor(alice.share(chat, redact=True))):
        assert "keep it safe" in shown and "deploy" in shown
        assert [secret for secret in [*secrets, "b25seS1pbi1hLWZpbG"] if secret in shown] == []


def test_a_snapshot_stops_where_it_was_made_and_ends_with_its_session(site, alice, chat):
    frozen, moving = site.visitor(alice.share(chat, snapshot=True)), site.visitor(alice.share(chat))
    with live(frozen) as events:
        alice.say("said later", contextId=chat.id)
        assert all("said later" in shown for shown in everything(moving))
        assert all("hello" in shown and "said later" not in shown for shown in everything(frozen))
        alice.data(chat.path, "DELETE")
        *shown, last = events
    assert "said later" not in json.dumps(shown) and last["code"] == "session_gone"
    assert frozen.get(page(frozen, "/export.json")).status_code == 404


def test_viewers_never_subscribe_to_the_agent(site, alice, chat):
    tokens = [alice.share(chat), alice.share(chat, redact=True)]
    with contextlib.ExitStack() as stack:
        next(stack.enter_context(alice.stream("stream", alice.message("slow", contextId=chat.id))))
        stack.enter_context(site.backend_sees_nothing())
        for number in range(12):
            events = stack.enter_context(live(site.visitor(tokens[number % 2])))
            next(events)
            assert any("slow" in json.dumps(event) for event in events)
        eventually(lambda: len(site.tap.requests) > 12)


def test_a_question_is_decided_once_and_only_as_it_was_shown(kagents):
    site = next(iter(kagents.values()))
    alice = site.user("alice")
    chat = incident(alice)
    inner = {"hitl_parts": [{"originalFunctionCall": {"name": "delete_namespace", "args": {"name": "prod"}}}]}
    asks = {"originalFunctionCall": {"name": "sub_agent"}, "toolConfirmation": {"payload": inner}}
    question = said("agent", tool("function_call", "adk_request_confirmation", args=asks))
    task = store(alice, chat, said("user", "tidy up"), state="input-required", message=question)
    bob = site.visitor(alice.share(chat, read_only=False))
    assert all("delete_namespace" in shown.replace("\\", "") for shown in everything(bob))

    def decide(person, entries=2):
        body = {"decision": "approve", "task_id": task, "entries": entries}
        return person.request("POST", page(person, "/messages"), json=body).status_code

    site.tap.clear()
    assert decide(bob, entries=1) == 409
    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(decide, [bob, bob.via(site.proxy)] * 2)) == [202, 409, 409, 409]
    assert len([request for request in site.tap.requests if request.method == "POST"]) == 1


def test_a_copy_still_says_who_spoke(kagent):
    alice = kagent.user("alice")
    chat = alice.chat()
    bob = kagent.user("bob")
    copy = bob.holding(alice.share(chat)).data(f"{chat.path}/fork", "POST", 201)
    [task] = bob.data(f"/api/sessions/{copy['id']}/tasks")
    assert task["history"][0]["metadata"]["initiated_by"] == alice.name
