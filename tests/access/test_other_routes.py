"""The routes that a plain agent has beside A2A, in front of an app that the test plays."""

import gzip
import json
import random
import re
import uuid
import zlib
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from support.processes import ROOT, run
from support.scripted import STREAM_HEAD, Scripted, response
from support.site import AGENT, Chat, Site, refusal
from support.spellings import spellings

ASSISTANT, ON_CARD = str(uuid.uuid4()), str(uuid.uuid4())
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


class App(Scripted):
    """An agent at /a2a/{ASSISTANT} that takes any contextId. Its other routes give `self.answer`."""

    def __init__(self):
        super().__init__()
        self.answer, self.script = response(b"native"), self.route

    def route(self, connection, head):
        method, path = head.split()[:2]
        if path == f"/a2a/{ASSISTANT}/.well-known/agent-card.json":
            return connection.sendall(response({"name": ON_CARD, "url": f"{self.url}/a2a/{ASSISTANT}"}))
        if path.endswith("agent-card.json") and "user-agent: share-proxy" in head.lower():
            return connection.sendall(response(b"", status="404 Not Found"))
        if (method, path) == ("POST", f"/a2a/{ASSISTANT}"):
            message = json.loads(self.last.body).get("params", {}).get("message", {})
            task = {"id": str(uuid.uuid4()), "contextId": message.get("contextId", str(uuid.uuid4()))}
            task = {"messageId": "1", "parts": []} if "be brief" in json.dumps(message) else task
            refused = "refuse me" in json.dumps(message)
            return connection.sendall(response({"error": {"code": -32602}} if refused else {"result": task}))
        return connection.sendall(self.answer)


@pytest.fixture(scope="module")
def running_app():
    with App() as app:
        yield app


@pytest.fixture
def app(running_app):
    running_app.answer = response(b"native")
    return running_app


def site_for(app, database, *flags):
    site = Site("a2a", app.url, database, *flags)
    site.rpc_path = f"/a2a/{ASSISTANT}"
    return site


@pytest.fixture(scope="module")
def running_site(postgres, running_app):
    with site_for(running_app, postgres.new_database(), "--list-route", "/users/*/chats") as site:
        yield site


@pytest.fixture
def site(running_site, app):
    return running_site


@pytest.fixture
def chat(alice):
    return alice.chat(contextId="0" + str(uuid.uuid4())[1:])


def bodies_naming(name):
    """Each with its headers."""
    text = json.dumps({"thread": f"user_{name}"})
    escaped = "".join(f"\\u{ord(c):04x}" for c in name)
    return [
        (text, {}),
        (f'{{"thread": "{escaped}"}}', {"Content-Type": "text/plain"}),
        (json.dumps({"inner": f'{{"thread": "{escaped}"}}'}), {}),
        (f"{{}}\n{text}\n", {}),
        (f"thread: {name}", {"Content-Type": "application/yaml"}),
        *((text.encode(to), {}) for to in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        (json.dumps({"thread": spellings(name)[6]}, ensure_ascii=False).encode("utf-16"), {}),
        (gzip.compress(b"{}") + gzip.compress(text.encode()), {"Content-Encoding": "gzip"}),
        (gzip.compress(text.encode("utf-16")), {"Content-Encoding": "gzip"}),
        *((zlib.compress(text.encode(), wbits=bits), {"Content-Encoding": "deflate"}) for bits in (15, -15)),
        ("pad=" + "x" * 100_000 + "&session=" + "".join(f"%{ord(c):02X}" for c in name), FORM),
        (f"--b\r\n\r\n{'x' * 2_000_000}\r\n--b\r\n\r\n{name}\r\n--b--", {"Content-Type": "multipart/form-data"}),
        (json.dumps({"jsonrpc": "2.0", "method": "message/send", "params": {}, "thread": name}), {}),
        (json.dumps({"method": "tasks/get", "id": name}), {}),
        (json.dumps({"method": "tasks/get", "params": {"thread": name}}), {}),
        (json.dumps({"thread": re.sub("^0", "\f", name)}), {}),
    ]


def test_no_spelling_of_an_id_is_a_way_into_its_session(site, alice, bob, chat):
    others = [f"({chat.id})", "-".join(group.lstrip("0") or "0" for group in chat.id.split("-"))]
    with site.backend_sees_nothing():
        for spelling in spellings(chat.id) + others:
            assert refusal(bob.via(site.second).send("hi", contextId=spelling)) == (404, "not_found"), spelling
            assert refusal(bob.request("POST", "/api/sessions", json={"id": spelling})) == (404, "not_found")
            assert refusal(bob.rpc("get", {"id": f"{spelling}:run"})) == (404, "not_found")
            assert refusal(bob.get(f"/threads/{quote(spelling)}/state")) == (404, "not_found"), spelling
    assert all(alice.send("hi", contextId=spelling).is_success for spelling in spellings(chat.id))
    assert bob.data("/api/sessions") == []


def test_a_session_in_a_rare_spelling_is_guarded_in_every_other(site, alice, bob):
    for rare in range(6, 9):
        usual = "0" + str(uuid.uuid4())[1:]
        chat = alice.chat(contextId=spellings(usual)[rare])
        with site.backend_sees_nothing():
            for spelling in [usual, *spellings(usual)]:
                assert refusal(bob.via(site.second).send("hi", contextId=spelling)) == (404, "not_found"), spelling
                assert refusal(bob.get(f"/threads/{quote(spelling)}")) == (404, "not_found"), spelling
        assert chat.id in [session["id"] for session in alice.data("/api/sessions")]
    assert len(alice.data("/api/sessions")) == 3


@pytest.mark.parametrize("name", ["507f1f77bcf86cd799439011", "20260101-120000-123456"])
def test_an_id_with_fewer_digits_is_not_taken_over_by_the_uuid_that_pads_it(site, alice, bob, name):
    chat = alice.chat(contextId=name)
    bob.chat(contextId=name.replace("-", "").zfill(32))
    assert refusal(bob.via(site.second).rpc("get", {"id": chat.task})) == (404, "not_found")
    assert alice.via(site.second).send("hi", contextId=name).is_success


def test_a_bare_message_for_an_answer_is_an_accepted_turn(alice, bob):
    thread = str(uuid.uuid4())
    assert alice.send("be brief", contextId=thread).json()["result"] == {"messageId": "1", "parts": []}
    assert (bob.get(f"/threads/{thread}").status_code, alice.get(f"/threads/{thread}").status_code) == (404, 200)


def test_a_route_that_repeats_a_call_does_not_become_an_endpoint(app, alice, bob):
    call = {"method": "message/send", "result": {"contextId": bob.name}, "message": {"contextId": bob.name}}
    app.answer = response(call)
    assert bob.request("POST", "/notes", json=call).json() == call
    assert alice.post_raw(b"{}\n{}\n", "/notes").is_success


def test_a_message_with_a_webhook_still_shows_its_path_to_be_an_endpoint(app, alice):
    params = alice.message("hi") | {"configuration": {"pushNotificationConfig": {"url": "https://hook.example"}}}
    app.answer = response({"result": {"id": alice.name, "contextId": alice.name}})
    assert alice.rpc("send", params, "/hooked").is_success
    assert refusal(alice.post_raw(b"{}\n{}\n", "/hooked")) == (400, "invalid_json")


def test_of_many_who_claim_one_uuid_at_once_one_gets_it(site):
    for _ in range(3):
        people = [site.user("bob").via(proxy) for proxy in (site.proxy, site.second) * 3]
        claims = zip(people, spellings(str(uuid.uuid4())), strict=False)
        with ThreadPoolExecutor(6) as pool:
            answers = pool.map(lambda claim: claim[0].request("POST", "/api/sessions", json={"id": claim[1]}), claims)
            assert sorted(answer.status_code for answer in answers) == [201, *[404] * 5]


def test_a_route_that_names_a_session_or_task_is_only_for_its_owner(site, alice, bob, chat, writer):
    for name in (chat.id, chat.task):
        targets = [f"/apps/a/users/A2A_USER_{name}/sessions", f"/state?a=1&thread={name}", f"/x/{name}.json"]
        with site.backend_sees_nothing():
            for person in (bob, writer, site.nobody()):
                for target in targets:
                    assert refusal(person.request("DELETE", target)) == (404, "not_found"), target
                assert person.get(targets[0], headers={"Connection": "Upgrade", "Upgrade": "websocket"}).is_error
            for body, headers in bodies_naming(name):
                answer = bob.post_raw(body, "/run", headers)
                assert refusal(answer) == (404, "not_found") and "--opaque-path" in answer.text, (body[:60], headers)
        assert all(alice.get(target).content == b"native" for target in targets)
        for body, headers in bodies_naming(name):
            site.tap.clear()
            assert alice.post_raw(body, "/run", headers).content == b"native", (body[:60], headers)
            assert site.tap.only().body == (body if isinstance(body, bytes) else body.encode())


def test_what_is_said_to_the_agent_may_mention_any_id(bob, chat):
    assert bob.say(f"What was {chat.id} about?")["contextId"] != chat.id


def test_a_preflight_passes_but_shows_nothing(site, app, chat):
    app.answer = response(b"the conversation", "Access-Control-Allow-Origin: *")
    answer = site.nobody().request("OPTIONS", f"/threads/{chat.id}", {"Access-Control-Request-Method": "DELETE"})
    assert (answer.status_code, answer.headers["Access-Control-Allow-Origin"], answer.content) == (200, "*", b"")


def test_thousands_of_uuids_are_checked_in_batches(site, bob, chat):
    many = [str(uuid.uuid4()) for _ in range(20_000)]
    before = site.proxy.metric("database_statements_total")
    assert bob.request("POST", "/import", json=many).content == b"native"
    assert site.proxy.metric("database_statements_total") - before < 200
    with site.backend_sees_nothing():
        assert refusal(bob.request("POST", "/import", json=[*many, chat.id])) == (404, "not_found")


def test_a_body_too_large_to_hold_is_cut_off_before_the_id(site, alice, bob, chat):
    body = json.dumps({"pad": "x" * 500_000, "thread": chat.id}).encode()
    with site.replica("--max-body", "100kB") as proxy:
        site.tap.clear()
        assert refusal(bob.via(proxy).post_raw(body, "/run")) == (404, "not_found")
        assert not any(sent.complete or chat.id.encode() in sent.body for sent in site.tap.forwarded())
        site.tap.clear()
        assert alice.via(proxy).post_raw(body, "/run").content == b"native"
        assert site.tap.only().body == body


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (b'[INFO] got {"method": "message/send"}\n', {"Content-Type": "text/plain"}),
        (b'{"method": "GET"}\n{"method": "POST"}\n', {"Content-Type": "application/x-ndjson"}),
        (b'\xef\xbb\xbf{"a": 1}', {}),
        (b'{"method": "card", "params": [1], "id": {"a": NaN}}', {}),
        (b'{"jsonrpc": "2.0", "method": "tools/call", "params": {"id": 7, "name": "tasks/7"}}', {}),
        (b'{"jsonrpc": "2.0", "method": "createTask", "params": ["milk"]}', {}),
        (b'[{"method": "GET", "url": "/a"}]', {}),
        (b"[" * 500 + b"]" * 500, {}),
        (
            gzip.compress(b"a,b\n" + b"1,2\n" * 10_000, mtime=0),
            {"Content-Type": "text/csv", "Content-Encoding": "gzip"},
        ),
        (b"message[text]=" + b"x" * 100_000, FORM),
        ("é;ü".encode("latin-1"), {"Content-Type": "text/csv; charset=ISO-8859-1"}),
        (random.Random(1).randbytes(300_000), {"Content-Type": "application/octet-stream"}),
    ],
    ids=["log", "lines", "bom", "payment", "mcp", "rpc", "batch", "deep", "gzip", "form", "latin", "binary"],
)
def test_an_ordinary_upload_passes_byte_for_byte(site, bob, body, headers):
    site.tap.clear()
    assert bob.post_raw(body, "/upload", headers).content == b"native"
    [sent] = site.tap.requests
    assert sent.body == body and all(sent.header(name.lower()) == [value] for name, value in headers.items())


def test_what_cannot_be_read_is_refused_with_the_flag_that_lifts_it(site, alice, bob):
    call = json.dumps(bob.call("send", bob.message("hi", contextId=alice.chat(contextId=alice.name).id)))
    unreadable = [
        (call + "\n{}", {}),
        (call[:-1] + ', "x": NaN}', {}),
        (call.encode("utf-16"), {}),
        (f"[{call}]", {}),
        ('{"method": "getTask", "params": {"id": 7}}', {}),
        (gzip.compress(call.encode()), {"Content-Encoding": "gzip"}),
        (f"method=message%2Fsend&params[message][contextId]={alice.name}", FORM),
        (b"{}", {"Content-Encoding": "br"}),
        (b"no gzip at all", {"Content-Encoding": "gzip"}),
        (b"{}", {"Content-Type": "application/json; charset=utf-7"}),
        (b"\0", {"Content-Type": "application/grpc"}),
    ]
    with site.backend_sees_nothing():
        assert refusal(bob.post_raw(call, "/pkg.App/Do")) == (404, "not_found")
        for body, headers in unreadable:
            answer = bob.post_raw(body, "/pkg.App/Do", headers)
            assert answer.status_code == 400 and "--opaque-path" in answer.text, (body, answer.text)
    with site.replica("--opaque-path", "/pkg.App") as proxy:
        for body, headers in unreadable:
            assert bob.via(proxy).post_raw(body, "/pkg.App/Do", headers).content == b"native"


@pytest.mark.parametrize(
    ("path", "answer"),
    [
        ("/stats/tasks", response({"tasks": 7, "totalSize": 1})),
        ("/todo/tasks?contextId[]=1", response([{"id": 1, "contextId": "home"}])),
        ("/live/tasks", STREAM_HEAD + b"data: 1\n\n"),
        ("/jobs/tasks/7", STREAM_HEAD + b"data: 1\n\n"),
        ("/billing/v1/card", response({"url": "https://pay.example/card"})),
    ],
    ids=["count", "list", "stream of a list", "stream", "card"],
)
def test_a_route_that_only_looks_like_a2a_is_unchanged_and_requested_once(site, app, bob, path, answer):
    app.answer = answer
    site.tap.clear()
    assert bob.get(path).content == answer.partition(b"\r\n\r\n")[2]
    assert [sent.target for sent in site.tap.requests if not sent.target.endswith("agent-card.json")] == [path]


def test_a_card_anywhere_under_well_known_names_us(site, app, bob):
    app.answer = response({"name": "weather", "url": f"{app.url}/api/a2a/weather"})
    assert bob.get("/api/.well-known/weather/agent-card.json").json()["url"] == f"{site.proxy.url}/api/a2a/weather"


def test_a_list_route_loses_other_peoples_entries(site, app, alice, bob, chat):
    own = bob.chat()
    hers, his = {"thread_id": chat.id, "said": own.id}, {"thread_id": own.id.upper(), "said": chat.id}
    unowned, nested = {"thread_id": str(uuid.uuid4())}, {"thread_id": "x", "config": {"parent": chat.id}}
    app.answer = response([hers, his, unowned, nested, {"values": "whose?"}])
    for path in ("/threads/search", "/Threads/search/", "/threads//search"):
        assert bob.request("POST", path, json={}).json() == [his, unowned]
    assert alice.request("POST", "/threads/search", json={}).json() == [hers, unowned, nested]
    app.answer = response({"data": {"items": [hers, his, "x", chat.id]}, "by_id": {chat.id: 1}, "last": hers, "n": 2})
    assert bob.get("/users/me/chats").json() == {"data": {"items": [his, "x"]}, "by_id": {}, "n": 2}
    app.answer = response(f"<li>{chat.id}</li>".encode())
    assert (refusal(bob.get("/users/me/chats")), alice.get("/users/me/chats").status_code) == (
        (502, "backend_error"),
        200,
    )


def test_what_is_said_in_a_listed_conversation_costs_no_lookups(site, app, alice, bob):
    said = "-".join(random.Random(1).choices("0123456789abcdef", k=500_000))
    app.answer = response([{"thread_id": bob.chat().id, "values": said}])
    before = site.proxy.metric("database_statements_total")
    assert alice.request("POST", "/threads/search", json={}).json() == []
    assert site.proxy.metric("database_statements_total") - before < 30


def test_closed_leaves_only_a2a_and_what_is_opaque(postgres, app):
    flags = ["--other-routes", "closed", "--opaque-path", "/static", "--a2a-path", "/rpc/*"]
    with site_for(app, postgres.new_database(), *flags) as site:
        alice = site.user("alice")
        chat, call = alice.chat(), alice.call("send", alice.message("hi"))
        assert site.visitor(alice.share(chat, read_only=False)).say("hi", contextId=chat.id)["contextId"] == chat.id
        attempts = [
            ("GET", "/", None),
            ("GET", f"/threads/{chat.id}/state", None),
            ("GET", "/stats/tasks", None),
            ("GET", f"/x/tasks/{chat.task}", None),
            ("POST", "/threads/search", call),
            ("POST", "/threads/message:send", call),
            ("GET", site.rpc_path, None),
            ("POST", site.rpc_path, {"op": "dump"}),
            ("POST", site.rpc_path, call | {"method": "threads/list"}),
        ]
        with site.backend_sees_nothing():
            for method, path, body in attempts:
                answer = alice.request(method, path, json=body)
                assert refusal(answer) == (404, "not_found") and "--opaque-path" in answer.text, (method, path)
            assert alice.request("OPTIONS", "/threads", {"Access-Control-Request-Method": "POST"}).status_code == 404
            upgrade = {"Connection": "Upgrade", "Upgrade": "websocket"}
            assert alice.get("/files/.well-known/agent.json", headers=upgrade).status_code == 404
        assert alice.get("/files/.well-known/agent.json").status_code == 404
        assert alice.get(f"{site.rpc_path}/.well-known/agent-card.json").json()["url"].startswith(site.proxy.url)
        assert alice.get("/static/app.js").content == alice.request("POST", "/rpc/a", json=call).content == b"native"


def test_a_claim_locks_nobody_out(postgres, app):
    with site_for(app, postgres.new_database()) as site:
        alice, bob, workspace = site.user("alice"), site.user("bob"), str(uuid.uuid4())
        bob.data("/api/sessions", "POST", 201, json={"id": ON_CARD})
        with site.backend_sees_nothing():
            for name in (ASSISTANT, ASSISTANT.replace("-", ""), ON_CARD):
                assert refusal(bob.send("hi", contextId=name)) == (409, "id_in_use")
        assert refusal(bob.request("POST", "/api/sessions", json={"id": ASSISTANT})) == (409, "id_in_use")
        bob.data("/api/sessions", "POST", 201, json={"id": workspace})
        bob.send("refuse me", contextId=workspace)
        for name in ("threads", "0" * 32, "a" * 32):
            bob.chat(contextId=name)
        assert alice.request("POST", "/upload", json={"before": "0" * 40, "file": "A" * 60}).content == b"native"
        assert alice.get(f"/threads/{workspace}/{ASSISTANT}/{ON_CARD}").content == b"native"


@pytest.mark.parametrize("by", ["route", "command"])
def test_an_admin_releases_a_claim_on_every_replica(site, alice, bob, by):
    admin, claim = site.user("admin", groups=["auditors"]), bob.chat()
    reader, route = site.visitor(bob.share(claim)), f"/api/shares/claims/{claim.id.upper()}"

    def release(reserve):
        if by == "route":
            return admin.request("DELETE", route, params={"reserve": reserve}).is_success
        flags = ["--database-url", site.database, "--agent-name", AGENT, "--session", claim.id]
        return run("release", *flags, *["--reserve"][:reserve])[0] == 0

    assert alice.via(site.second).get(f"/workspaces/{claim.id}").status_code == 404
    assert alice.via(site.second).send("hi", contextId=claim.id).status_code == 404
    assert refusal(bob.request("DELETE", route)) == (403, "admin_only")
    assert release(False) and not release(False)
    assert alice.via(site.second).get(f"/workspaces/{claim.id}").content == b"native"
    assert refusal(reader.get(claim.path)) == (403, "invalid_token")
    assert "released" in [row["action"] for row in bob.audit()]
    alice.via(site.second).chat(contextId=claim.id)
    assert release(True)
    assert refusal(bob.send("hi", contextId=claim.id)) == (409, "id_in_use")


def test_sessions_that_were_stored_before_are_covered_and_the_older_wins(postgres, app):
    database, thread, token = postgres.new_database(), str(uuid.uuid4()), "a" * 48
    released = sorted((ROOT / "sql").glob("000[1-5]_*.sql"))
    postgres.sql(
        "CREATE SCHEMA share_proxy; CREATE TABLE share_proxy.migration (version BIGINT PRIMARY KEY);"
        "INSERT INTO share_proxy.migration SELECT generate_series(1, 5);"
        + "".join(file.read_text() for file in released),
        database,
    )
    endpoint = {"binding": "json_rpc", "version": "0.3", "path": f"/a2a/{ASSISTANT}", "tenant": ""}
    long_path = endpoint | {"path": "/" + random.Random(1).randbytes(6000).hex()}
    rows = [
        (thread.replace("-", ""), "alice", endpoint),
        (thread, "bob", endpoint),
        (spellings(thread)[6], "bob", endpoint),
        (ASSISTANT, "bob", endpoint),
        ("g" * 32, "bob", long_path),
    ]
    for age, (name, owner, used) in enumerate(rows):
        columns = f"'{AGENT}', '{name}', '{owner}', NULL, '{json.dumps(used)}', '2026-01-0{age + 1}'"
        postgres.sql(f"INSERT INTO share_proxy.a2a_session VALUES ({columns})", database)
    link = f"'{token}', '{thread}', 'bob', '{AGENT}', '2026-01-02'"
    postgres.sql(f"INSERT INTO share_proxy.session_share VALUES (DEFAULT, {link})", database)
    with site_for(app, database) as site:
        alice, bob = (site.nobody().sending({"X-User-Id": name}) for name in ("alice", "bob"))
        with site.backend_sees_nothing():
            for name in (thread, spellings(thread)[6]):
                assert bob.send("hi", contextId=name).status_code == bob.get(f"/threads/{name}").status_code == 404
            assert refusal(bob.holding(token).get(Chat(thread, "").path)) == (404, "session_gone")
        assert thread not in [session["id"] for session in bob.data("/api/sessions")]
        assert alice.get(f"/assistants/{ASSISTANT}/threads/{thread}").content == b"native"
        assert alice.send("hi", contextId=thread).is_success
