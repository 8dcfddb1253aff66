"""Each control on a link lets the right person in and keeps the wrong one out.

Owners use one replica and visitors another.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.processes import Proxy, eventually
from support.site import AGENT, ends_within_a_second, refusal

HITL = "https://kagent.dev/extensions/hitl/v1"


def knowing(person, passcode):
    return person.sending({"X-Share-Passcode": passcode})


def outcome(person, chat):
    """200, or the refusal, which must have sent the backend nothing."""
    person.site.tap.clear()
    answer = person.rpc("get", {"id": chat.task})
    assert len(person.site.tap.forwarded()) == (answer.status_code == 200)
    return answer.status_code if answer.status_code == 200 else refusal(answer)


def test_an_expired_link_ends_its_streams_vanishes_and_is_swept(postgres, site, alice, chat):
    link = alice.link(chat, read_only=False, ttl=2)
    expiry, bob = time.monotonic() + 2, site.visitor(link["token"])
    with bob.stream("stream", bob.message("slow", contextId=chat.id)) as events:
        next(events)
        assert len(bob.sidebar()) == 1
        time.sleep(max(0, expiry - time.monotonic()))
        assert ends_within_a_second(events)["error"]["message"] == "This share link has expired."
    assert outcome(bob, chat) == (403, "link_expired")
    assert alice.data(f"{chat.path}/shares") == alice.data("/api/shares") == []
    assert bob.sidebar() == bob.data("/api/shares/received") == []
    assert alice.request("PATCH", f"{chat.path}/shares/{link['token']}", json={"ttl": "1h"}).status_code == 404

    stored = f"SELECT count(*) FROM share_proxy.session_share WHERE id = {link['id']}"
    with site.replica("--sweep-interval", "100ms"):
        eventually(lambda: postgres.sql(stored, site.database) == "0")
    assert "expired" in [row["action"] for row in alice.audit()]
    assert outcome(bob, chat) == (403, "link_expired")


def test_an_org_link_is_for_the_owners_organisation(site):
    alice = site.user("alice", org_id="acme")
    chat = alice.chat()
    token = alice.share(chat, audience="org")
    assert outcome(site.visitor(token, org_id="acme"), chat) == 200
    assert outcome(site.visitor(token, org_id="other"), chat) == (403, "wrong_org")
    assert outcome(site.visitor(token), chat) == (403, "wrong_org")
    assert outcome(site.guest(token), chat) == (401, "sign_in_required")


def test_a_listed_link_is_for_named_users_and_groups(site, alice, bob, chat):
    token = alice.share(chat, allowed_users=[bob.name, " Carol@Corp.example "], allowed_groups=["org/dev"])
    shouting = site.nobody().via(site.second).sending(site.login(bob.name.upper())).holding(token)
    for person in (
        bob.holding(token),
        site.visitor(token, email="carol@corp.EXAMPLE"),
        site.visitor(token, groups=["qa", "/org/dev"]),
    ):
        assert outcome(person, chat) == 200
    for person in (shouting, site.visitor(token, email="carol@corp.example.net"), site.visitor(token, groups=["dev"])):
        assert outcome(person, chat) == (403, "not_listed")


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"paused": True}, "link_paused"),
        ({"read_only": True}, "read_only"),
        ({"allowed_users": ["carol"]}, "not_listed"),
        ({"passcode": "sesame"}, "passcode_required"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_change_takes_hold_like_a_revocation(site, alice, chat, change, code):
    token = alice.share(chat, read_only=False)
    bob = site.visitor(token)
    with bob.stream("stream", bob.message("slow", contextId=chat.id)) as events:
        next(events)
        alice.change(chat, token, **change)
        with site.backend_sees_nothing():
            assert refusal(bob.send("hi", contextId=chat.id))[1] == code
        assert ends_within_a_second(events)["error"]["data"][0]["metadata"]["code"] == code
    alice.change(chat, token, paused=False, read_only=False, audience="authenticated", passcode=None)
    assert outcome(bob, chat) == 200


def test_an_unlock_is_remembered_until_the_passcode_changes(postgres, site, alice, chat):
    token = alice.share(chat, passcode="open sesame")
    bob = site.visitor(token)
    assert outcome(bob, chat) == (401, "passcode_required")
    assert outcome(knowing(bob, "Open Sesame"), chat) == (401, "wrong_passcode")
    assert bob.sidebar() == []
    assert outcome(knowing(bob, "open sesame"), chat) == 200
    assert "sesame" not in repr(site.tap.requests)
    assert outcome(bob, chat) == outcome(bob.via(site.proxy), chat) == 200
    assert outcome(site.visitor(token, "carol"), chat) == (401, "passcode_required")
    assert len(bob.sidebar()) == 1

    alice.change(chat, token, label="no new passcode")
    assert outcome(bob, chat) == 200
    alice.change(chat, token, passcode="another")
    assert outcome(bob, chat) == (401, "passcode_required")
    assert outcome(knowing(bob, "open sesame"), chat) == (401, "wrong_passcode")
    assert bob.sidebar() == []
    assert outcome(knowing(bob, "another"), chat) == 200

    stored = postgres.sql(f"SELECT passcode_hash FROM share_proxy.session_share WHERE token = '{token}'", site.database)
    assert stored.startswith("$argon2id$")
    shown = repr([alice.data("/api/shares"), alice.audit(), site.proxy.log(), site.second.log()])
    assert all(secret not in shown for secret in ("sesame", "argon2"))


def test_guessing_is_throttled_across_replicas_and_locks_nobody_else_out(a2a):
    alice = a2a.user("alice")
    chat = alice.chat()
    token = alice.share(chat, audience="public", passcode="sesame")
    mallory = a2a.visitor(token, "mallory")

    def guess(number):
        return knowing(mallory.via([a2a.proxy, a2a.second][number % 2]), f"guess {number}").get(chat.path).status_code

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(guess, range(24))) == [401] * 10 + [429] * 14
    throttled = knowing(mallory, "sesame").get(chat.path)
    assert throttled.status_code == 429 and 0 < int(throttled.headers["Retry-After"]) <= 901
    assert outcome(knowing(a2a.visitor(token), "sesame"), chat) == 200
    guest = knowing(a2a.guest(token), "sesame")
    with ThreadPoolExecutor(16) as pool:
        assert set(pool.map(lambda _: guest.get(chat.path).status_code, range(32))) == {200}


def test_a_crowd_of_guessers_gets_one_try_each(a2a):
    alice = a2a.user("alice")
    chat = alice.chat()
    token = alice.share(chat, audience="public", passcode="sesame")
    with a2a.replica("--passcode-rate", "2/15m") as proxy:
        for _ in range(20):
            assert knowing(a2a.guest(token).via(proxy), "wrong").get(chat.path).status_code == 401
        late = a2a.guest(token).via(proxy)
        assert [knowing(late, guess).get(chat.path).status_code for guess in ("one", "two")] == [401, 429]
        assert knowing(a2a.guest(token).via(proxy), "sesame").get(chat.path).status_code == 200


def test_a_guest_reaches_the_session_and_nothing_else(site, alice, chat):
    guest = site.guest(alice.share(chat, audience="public", read_only=False))
    assert guest.say("hi", contextId=chat.id)["history"][0]["metadata"] == {"initiated_by": "Guest"}
    assert len(guest.data(f"{chat.path}/tasks")) == 2
    with site.backend_sees_nothing():
        for path in (
            "/api/sessions",
            f"/api/sessions/agent/{AGENT}",
            "/api/sessions/other",
            f"{site.rpc_path}.well-known/agent-card.json",
        ):
            assert refusal(guest.get(path)) == (403, "guest_not_allowed"), path
        assert refusal(guest.request("POST", "/api/feedback", json={})) == (403, "guest_not_allowed")
        assert refusal(guest.request("POST", f"{chat.path}/fork")) == (401, "sign_in_required")
        assert refusal(guest.get("/api/shares")) == (401, "sign_in_required")


def test_without_the_flag_public_links_are_closed_to_guests(site, alice, chat):
    token = alice.share(chat, audience="public")
    with Proxy(*(flag for flag in site.flags if flag != "--allow-guests")) as closed:
        assert outcome(site.guest(token).via(closed), chat) == (401, "sign_in_required")
        assert outcome(site.visitor(token).via(closed), chat) == 200
        answer = alice.via(closed).request("POST", f"{chat.path}/shares", json={"audience": "public"})
        assert answer.status_code == 400 and "audience" in answer.json()["error"]
        assert alice.via(closed).change(chat, token, paused=True)["paused"] is True


def test_guests_are_limited_by_address_across_replicas(a2a):
    alice = a2a.user("alice")
    chat = alice.chat()
    token = alice.share(chat, audience="public")
    guest = a2a.guest(token)
    address = guest.headers["X-Forwarded-For"]
    for number in range(100):
        # Neither a made-up first hop nor another address in the same /64 makes a new guest.
        forwarded = {"X-Forwarded-For": f"203.0.113.{number}, {address}{number}"}
        assert guest.via([a2a.proxy, a2a.second][number % 2]).sending(forwarded).get(chat.path).status_code == 200
    assert outcome(guest, chat) == outcome(guest.via(a2a.proxy), chat) == (429, "rate_limited")
    assert 800 < int(guest.get(chat.path).headers["Retry-After"]) <= 901
    assert outcome(a2a.guest(token), chat) == 200
    assert outcome(a2a.visitor(token).sending({"X-Forwarded-For": address}), chat) == 200


def test_x_forwarded_for_counts_only_from_a_trusted_proxy(postgres, sdk_agent, a2a):
    flags = ["--upstream", sdk_agent.url, "--database-url", postgres.new_database(), "--allow-guests"]
    with Proxy(*flags, "--guest-rate", "2/2s") as proxy:
        alice = a2a.user("alice").via(proxy)
        chat = alice.chat()
        token = alice.share(chat, audience="public")
        assert [a2a.guest(token).via(proxy).get(chat.path).status_code for _ in range(3)] == [200, 200, 429]
        assert {row["address"] for row in alice.audit()} == {"127.0.0.1"}
        eventually(lambda: a2a.guest(token).via(proxy).get(chat.path).status_code == 200)


def data_part(data, **members):
    return {"parts": [{"kind": "text", "text": "ok"}, {"kind": "data", "data": data, **members}]}


APPROVALS = [
    *(data_part({"decision_type": decision}) for decision in ("approve", "reject", "batch")),
    data_part({"DECISION_TYPE": "approve"}),
    data_part({"ask_user_answers": [{"answer": ["yes"]}]}),
    data_part({"data": {"decision_type": "approve"}}),
    data_part({"function_response": {"confirmed": True}}),
    data_part({"name": "adk_request_confirmation", "response": {}}),
    *(data_part({"response": {}}, metadata={key: "function_response"}) for key in ("kagent_type", "adk_type")),
    {"content": [{"data": {"decisionType": "approve"}}]},
    {"extensions": ["https://other.example", HITL]},
    {"metadata": {HITL: {"type": "tool_approval_response"}}},
]


def test_with_owner_approvals_a_visitor_chats_but_answers_no_confirmation(site, alice, chat):
    token = alice.share(chat, read_only=False, approvals="owner")
    bob, guest = site.visitor(token), site.guest(alice.share(chat, read_only=False, audience="public"))
    for person in (bob, guest):
        with site.backend_sees_nothing():
            for members in APPROVALS:
                assert refusal(person.send("ok", contextId=chat.id, **members)) == (403, "owner_approves"), members
        chatting = person.sending({"A2A-Extensions": HITL})
        assert chatting.send('{"decision_type": "approve"}', contextId=chat.id).status_code == 200
        assert chatting.send("", contextId=chat.id, **data_part({"table": [{"name": "x"}]})).status_code == 200
    alice.change(chat, token, approvals="visitor")
    for person in (bob, alice):
        site.tap.clear()
        person.send("ok", contextId=chat.id, **APPROVALS[0])
        assert "decision_type" in site.tap.only().body.decode()


def test_on_plain_a2a_any_answer_to_a_waiting_task_is_the_owners(a2a):
    alice = a2a.user("alice")
    chat = alice.chat()
    bob = a2a.visitor(alice.share(chat, read_only=False, approvals="owner"))
    with a2a.backend_sees_nothing():
        assert refusal(bob.send("yes", contextId=chat.id, taskId=chat.task)) == (403, "owner_approves")


@pytest.mark.parametrize("setting", ["redact", "snapshot"])
def test_a_partial_link_opens_nothing_on_the_raw_api(site, alice, chat, setting):
    bob = site.visitor(alice.share(chat, **{setting: True}))
    assert outcome(bob, chat) == (403, "page_only")
    with site.backend_sees_nothing():
        for path in (chat.path, f"{chat.path}/tasks"):
            assert refusal(bob.get(path)) == (403, "page_only")
        assert refusal(bob.send("hi", contextId=chat.id)) == (403, "read_only")
        assert refusal(bob.request("POST", f"{chat.path}/fork")) == (403, "fork_not_allowed")


def test_public_timed_and_passcode_hold_together(site, alice, chat):
    token = alice.share(chat, audience="public", passcode="sesame", ttl="1h")
    guest = site.guest(token)
    assert outcome(guest, chat) == (401, "passcode_required")
    assert outcome(knowing(guest, "sesame"), chat) == 200
    assert outcome(guest, chat) == (401, "passcode_required")
    assert refusal(knowing(guest, "sesame").send("hi", contextId=chat.id)) == (403, "read_only")
    alice.change(chat, token, passcode="another")
    assert outcome(knowing(guest, "sesame"), chat) == (401, "wrong_passcode")
    assert outcome(knowing(guest, "another"), chat) == 200
    alice.change(chat, token, ttl=0.5)
    time.sleep(0.25)
    assert outcome(knowing(guest, "another"), chat) == (403, "link_expired")


def test_the_passcode_does_not_stand_in_for_the_audience(site, alice, chat):
    token = alice.share(chat, allowed_groups=["dev"], passcode="sesame")
    assert outcome(knowing(site.visitor(token), "sesame"), chat) == (403, "not_listed")
    assert outcome(site.visitor(token, groups=["dev"]), chat) == (401, "passcode_required")
    assert outcome(knowing(site.visitor(token, groups=["dev"]), "sesame"), chat) == 200


def test_neighbouring_addresses_share_an_allowance_of_guesses(a2a):
    alice = a2a.user("alice")
    chat = alice.chat()
    token = alice.share(chat, audience="public", passcode="sesame")
    with a2a.replica("--passcode-rate", "1/15m") as proxy:
        guests = [a2a.guest(token).via(proxy).sending({"X-Forwarded-For": f"2001:db8:0:{n}::1"}) for n in range(7)]
        assert [knowing(guest, "wrong").get(chat.path).status_code for guest in guests] == [401] * 5 + [429] * 2
