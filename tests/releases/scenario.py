"""Makes a release store every kind of row, and notes what to ask about those rows afterwards."""

import secrets
import signal
from dataclasses import dataclass, field
from typing import Any

import httpx
import pytest

from releases.recorded import Object, import_links
from support import conversations
from support.conversations import said, tool
from support.kagent import Kagent, identifier
from support.logins import header_login
from support.processes import Postgres, eventually
from support.site import AGENT, Site, User, manifest

PASSCODE = {"X-Share-Passcode": "sesame"}
WRONG_PASSCODE = {"X-Share-Passcode": "barley"}


@dataclass
class Questions:
    """Each has the status or refusal code that shows that the scenario did what it meant to."""

    items: list[Object] = field(default_factory=list)

    def add(self, subject: str, name: str, who: User, path: str, expected: int | str = 200, **options: Any) -> None:
        """Of a success, only the status is kept unless `whole` is set."""
        body, backend = options.get("body"), who.site.backend
        request = {"backend": backend, "method": "POST" if body else "GET", "path": path}
        question = {"subject": subject, "name": f"{backend}: {name}", "expected": expected}
        request |= {"headers": who.headers, "body": body}
        self.items.append(question | {"whole": options.get("whole", subject == "lists"), "request": request})

    def call(self, subject: str, name: str, who: User, operation: str, params: Object, expected: int | str) -> None:
        self.add(subject, name, who, who.site.rpc_path, expected, body=who.call(operation, params))


def person(site: Site, name: str, **claims: Any) -> User:
    """The two backends share a database, so each has people of its own."""
    name = f"{name}-{site.backend}"
    return User(site, site.proxy, name, header_login(name, **claims))


def grants(site: Site, ask: Questions) -> None:
    admin, olga, agent = person(site, "admin", groups=["auditors"]), person(site, "olga"), "kagent/private"
    admin.data("/api/agents", "POST", 201, json=manifest(AGENT))
    admin.grant(AGENT, "group:team")
    admin.data("/api/agents", "POST", 201, json=manifest(agent))
    admin.data(f"/api/agents/{agent}/owner", "PUT", json={"user_id": olga.name})
    holders = [
        ("user-kagent", "user", person(site, "user")),
        ("Viewer@Example.com", "viewer", person(site, "viewer", email="viewer@example.com")),
        ("group:sre", "operator", person(site, "operator", groups=["sre"])),
        ("manager-kagent", "admin", person(site, "manager")),
    ]
    for grantee, role, holder in holders:
        olga.grant(agent, grantee, role)
        ask.add("grants", f"the role {role}", holder, f"/api/agents/{agent}", whole=True)
    former = person(site, "former")
    olga.grant(agent, former.name)
    olga.data(f"/api/agents/{agent}/shares/{former.name}", "DELETE")
    ask.add("grants", "a revoked grant", former, f"/api/agents/{agent}", "not_found")
    ask.add("grants", "the owner", olga, "/api/agents", whole=True)
    ask.add("lists", "grants", olga, f"/api/agents/{agent}/shares")
    ask.add("lists", "emails", admin, "/api/shares/emails")
    ask.add("lists", "audit", admin, "/api/shares/audit?limit=200")

    for name, groups in [("stayer", ["team"]), ("leaver", [])]:
        owner = person(site, name, email=f"{name}@example.com", groups=["team"])
        chat = conversations.start(owner)
        visitor = person(site, "dave").holding(owner.share(chat))
        person(site, name, email=f"{name}@example.com", groups=groups).get(f"/api/agents/{AGENT}")
        ask.add("grants", f"the link of an absent {name}", visitor, chat.path, 200 if groups else "owner_lost_agent")


def links(site: Site, ask: Questions) -> None:
    alice = person(site, "alice", groups=["team"], org_id="acme")
    bob, carol = person(site, "bob", groups=["team"], org_id="acme"), person(site, "carol")
    guest, chat = site.nobody().sending({"X-Forwarded-For": "192.0.2.1"}), alice.chat()
    message, fork = bob.message("hi", contextId=chat.id), f"{chat.path}/fork"

    def opens(subject: str, name: str, token: str, *cases: tuple[User, int | str]) -> None:
        for number, (who, expected) in enumerate(cases, 1):
            ask.add(subject, f"{name} {number}", who.holding(token), chat.path, expected)

    token = alice.share(chat, label="For Zoë's review", expires_at="2120-01-02T03:04:05Z", allow_fork=False)
    bob.holding(token).data(chat.path)
    bob.holding(token).send("hi", contextId=chat.id)
    opens("audiences", "authenticated", token, (carol, 200), (guest, "sign_in_required"))
    ask.add("settings", "history", bob.holding(token), f"{chat.path}/tasks", whole=True)
    ask.call("settings", "read-only", bob.holding(token), "send", message, "read_only")
    ask.add("settings", "no fork", bob.holding(token), fork, "fork_not_allowed", body={"name": "Copy"})
    opens("audiences", "org", alice.share(chat, audience="org"), (bob, 200), (carol, "wrong_org"))
    token = alice.share(chat, allowed_users=[bob.name, "Erin@Example.com"], allowed_groups=["dev"])
    erin, developer = person(site, "erin", email="erin@example.com"), person(site, "frank", groups=["dev"])
    opens("audiences", "listed", token, (bob, 200), (erin, 200), (developer, 200), (carol, "not_listed"))
    token = alice.share(chat, audience="public", ttl="never")
    guest.holding(token).data(chat.path)
    opens("audiences", "public", token, (guest, 200))

    token, guesser = alice.share(chat, passcode="sesame"), person(site, "guesser")
    bob.holding(token).sending(PASSCODE).data(chat.path)
    for _ in range(2):
        guesser.holding(token).sending(WRONG_PASSCODE).data(chat.path, status=401)
    opens("passcodes", "unlocked before", token, (bob, 200))
    opens("passcodes", "out of tries", token, (guesser.sending(PASSCODE), "rate_limited"))
    tries = (carol, "passcode_required"), (carol.sending(WRONG_PASSCODE), "wrong_passcode")
    opens("passcodes", "new visitor", token, *tries, (carol.sending(PASSCODE), 200))

    token = alice.share(chat, read_only=False)
    writer = bob.holding(token)
    writer.data(fork, "POST", 201, json={"name": "Copy"})
    waiting = writer.say("restart the pod", contextId=chat.id)["id"]
    decision = {"contextId": chat.id, "parts": [{"kind": "data", "data": {"decision_type": "approve"}}]}
    writer.say("", taskId=waiting, **decision)
    writer.result("cancel", {"id": waiting})
    alice.change(chat, token, approvals="owner")
    ask.call("settings", "owner approves", writer, "send", bob.message("", **decision), "owner_approves")
    ask.call("settings", "read-write", writer, "send", message, 200)
    ask.add("settings", "fork", writer, fork, 201, body={"name": "Copy"})

    paused, revoked, expired = alice.share(chat), alice.share(chat), alice.share(chat, ttl=1)
    alice.change(chat, paused, paused=True)
    alice.revoke(chat, revoked)
    eventually(lambda: "expired" in [row["action"] for row in alice.audit()])
    opens("ended", "paused", paused, (bob, "link_paused"))
    opens("ended", "revoked", revoked, (bob, "invalid_token"))
    opens("ended", "expired", expired, (bob, "link_expired"))

    ask.add("guards", "session", carol, chat.path, "not_found")
    stranger = person(site, "stranger", groups=["team"])
    ask.call("guards", "task", stranger, "get", {"id": chat.task}, "not_found")
    ask.call("guards", "message", stranger, "send", message, "not_found")
    ask.call("guards", "owner", alice, "get", {"id": chat.task}, 200)
    ask.add("lists", "links", alice, f"{chat.path}/shares")
    ask.add("lists", "first page of links", alice, "/api/shares?limit=2")
    ask.add("lists", "received", bob, "/api/shares/received")
    ask.add("lists", "sidebar", bob, f"/api/sessions/agent/{AGENT}")


def pages(site: Site, ask: Questions) -> None:
    owner, visitor = person(site, "paula", groups=["team"]), person(site, "victor")
    chat = conversations.start(owner)
    linked_file = {"kind": "file", "file": {"uri": "https://files.example/report.pdf"}}
    history = [
        said("user", "Why is it slow?", conversations.file("dot.png", "image/png", conversations.DOT), linked_file),
        said("agent", tool("function_call", "query_metrics", args={"service": "checkout"})),
        said("agent", tool("function_response", "query_metrics", response={"dsn": "only-in-the-result"})),
        conversations.confirmation(),
        said("user", {"kind": "data", "data": {"decision_type": "approve"}}, by="bob"),
        said("agent", "The pool is **exhausted**.", {"kind": "data", "data": {"in_use": 20}}),
    ]
    conversations.store(owner, chat, *history)
    tokens = {setting: owner.share(chat, **{setting: True}) for setting in ("snapshot", "redact")}
    conversations.store(owner, chat, said("user", "Said after the snapshot"))
    for setting, token in tokens.items():
        assert visitor.get(f"/share/{token}/export.json").is_success
        ask.add("pages", setting, visitor, f"/share/{token}/export.json", whole=True)
        ask.add("pages", f"{setting} through the API", visitor.holding(token), chat.path, "page_only")
    ask.add("lists", "received page links", visitor, "/api/shares/received")


def visitors_turns(site: Site, backend: Kagent, ask: Questions) -> None:
    for name in ("running", "unanswered"):
        owner = person(site, name, groups=["team"])
        chat = conversations.start(owner)
        visitor = person(site, "dave").holding(owner.share(chat, read_only=False))
        if name == "unanswered":
            backend.fails = lambda method, _: method == "POST"
        visitor.send("slow", contextId=chat.id)
        backend.fails = lambda *_: False
        ask.add("turns", name, owner.sending({"X-Agent-Name": AGENT}), f"{chat.path}/shares", "visitors_turn")


def plain_sessions(site: Site, rest_site: Site, ask: Questions) -> None:
    owner, stranger = person(site, "sam"), person(site, "stranger")
    conversations.start(owner, "Nothing said yet")
    newer, deleted = owner.on("1.0").chat(contextId="not-a-uuid"), owner.chat()
    visitor = stranger.holding(owner.share(deleted))
    owner.data(deleted.path, "DELETE")
    over_rest = owner.via(rest_site.proxy).on("1.0")
    task = over_rest.request("POST", "/rest/message:send", json=over_rest.message("hello")).json()["task"]
    ask.add("lists", "sessions", owner, "/api/sessions")
    ask.add("lists", "tasks in 1.0", owner.on("1.0"), f"{newer.path}/tasks")
    ask.add("ended", "deleted session", visitor, deleted.path, "session_gone")
    for name, guarded in [("deleted session", deleted.task), ("HTTP+JSON", task["id"])]:
        ask.call("guards", f"task, {name}", stranger, "get", {"id": guarded}, "not_found")


def imports(site: Site, postgres: Postgres, binary: str, ask: Questions) -> str:
    """Returns kagent's database as SQL."""
    owner, visitor = person(site, "ivy", groups=["team"]), person(site, "dave")
    chat, kept, revoked = owner.chat(), secrets.token_hex(24), secrets.token_hex(24)
    created = owner.data(chat.path)["session"]["created_at"]
    tables = f"""\
CREATE TABLE session (id text, user_id text, agent_id text, created_at timestamptz);
CREATE TABLE session_share (
    id bigserial, token text, session_id text, user_id text, read_only boolean, created_at timestamp);
CREATE TABLE session_share_access (user_id text, share_id bigint, accessed_at timestamp);
CREATE TABLE task (id text, session_id text);
INSERT INTO session VALUES ('{chat.id}', '{owner.name}', '{identifier(AGENT)}', '{created}');
INSERT INTO session_share VALUES
    (1, '{kept}', '{chat.id}', '{owner.name}', true, '{created}'),
    (2, '{revoked}', '{chat.id}', '{owner.name}', false, '{created}');
INSERT INTO session_share_access VALUES ('{visitor.name}', 1, '{created}');
INSERT INTO task VALUES ('{chat.task}', '{chat.id}');
"""
    import_links(postgres, site.database, tables, binary)
    owner.revoke(chat, revoked)
    ask.add("imports", "kept", visitor.holding(kept), chat.path)
    ask.add("imports", "revoked", visitor.holding(revoked), chat.path, "invalid_token")
    return tables


def unfinished_fork(site: Site, backend: Kagent, binary: str) -> None:
    """A replica is killed while it writes the copy."""
    owner = person(site, "fred", groups=["team"])
    chat = owner.chat()
    with site.replica(binary=binary) as doomed, pytest.raises(httpx.TransportError):
        backend.fails = lambda _, path: path == "/api/tasks" and doomed.stop(signal.SIGKILL)
        owner.via(doomed).request("POST", f"{chat.path}/fork")
    backend.fails = lambda *_: False
