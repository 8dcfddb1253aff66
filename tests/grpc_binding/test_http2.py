"""HTTP/2 that is not gRPC, and HTTP/1.1 beside it on the same port."""

import json
import queue
import signal
import socket
import time

import pytest
from h2.settings import SettingCodes

from support.grpc_calls import framed
from support.http2 import Http2, grpc_headers
from support.processes import eventually, listens
from support.site import answer_of

JSON = {"Content-Type": "application/json"}
CARD = "/.well-known/agent-card.json"
GOAWAY = b"\0\0\x08\x07\0\0\0\0\0"


@pytest.fixture
def person(site):
    return lambda name: site.user(name).on("1.0").by_json()


@pytest.fixture
def connection(site):
    with Http2(site.proxy.port) as connection:
        yield connection


def body_of(person, operation, params):
    return json.dumps(person.call(operation, params)).encode()


@pytest.mark.parametrize("has_length", [True, False])
def test_json_rpc_is_judged_and_goes_on_by_http_1(site, connection, alice, bob, chat, reader, writer, has_length):
    body = body_of(bob, "send", bob.message("x" * 200_000, contextId=chat.id))
    headers = JSON | ({"Content-Length": str(len(body))} if has_length else {})
    with site.backend_sees_nothing():
        assert [connection.request("POST", "/", it.headers | headers, body).status for it in (bob, reader)] == [
            404,
            403,
        ]
    answer = connection.request("POST", "/", writer.headers | headers, body)
    assert answer_of(json.loads(answer.body)["result"]["task"]).startswith(f"Turn 2, initiated by {bob.name}.")
    assert site.tap.only().header("x-user-id") == [alice.name]


def test_a_body_without_length_reaches_another_route_whole(site, connection, alice):
    site.tap.clear()
    assert connection.request("PUT", "/other", alice.headers, b"some text").status == 404
    eventually(lambda: site.tap.only().complete)
    assert site.tap.only().body == b"some text"


def test_a_body_that_belies_its_length_is_not_passed_on(site, alice, chat):
    body = body_of(alice, "get", {"id": chat.task})
    for length in (len(body) - 1, len(body) + 1):
        with site.backend_sees_nothing(), Http2(site.proxy.port) as connection:
            answer = connection.request("POST", "/", alice.headers | JSON | {"Content-Length": str(length)}, body)
            assert answer.reset or answer.status == 400


def test_request_trailers_carry_no_identity(site, connection, alice, chat, reader):
    site.tap.clear()
    stream = connection.start("POST", "/", reader.headers | JSON)
    connection.send(stream, body_of(reader, "get", {"id": chat.task}), end=False)
    connection.h2.send_headers(stream, [("x-user-id", "carol")], end_stream=True)
    connection.flush()
    assert json.loads(connection.wait(stream).body)["result"]["id"] == chat.task
    assert site.tap.only().header("x-user-id") == [alice.name]


def test_revoking_ends_one_stream_of_a_connection(connection, alice, chat, writer):
    def start(person):
        stream = connection.start("POST", "/", person.headers | JSON)
        connection.send(stream, body_of(person, "stream", person.message("slow", contextId=chat.id)))
        assert dict(connection.wait(stream, lambda it: it.body).headers)["content-type"].startswith("text/event-stream")
        return stream

    visitors, owners = start(writer), start(alice)
    alice.revoke(chat, writer.headers["X-Share-Token"])
    started = time.monotonic()
    ended = connection.wait(visitors)
    assert time.monotonic() - started < 1
    assert b"was revoked" in ended.body and not ended.reset
    assert connection.request("GET", CARD).status == 200 and not connection.responses[owners].has_ended


def test_pages_and_their_events_are_served(connection, chat, reader):
    path = f"/share/{reader.headers['X-Share-Token']}"
    page = connection.request("GET", path, reader.headers)
    assert (page.status, dict(page.headers)["content-type"]) == (200, "text/html; charset=utf-8")
    events = connection.start("GET", f"{path}/events", reader.headers, end=True)
    assert not connection.wait(events, lambda it: b"You said" in it.body).has_ended


def test_an_answer_to_head_has_no_body(connection, chat, reader):
    for path in (CARD, "/other", f"/share/{reader.headers['X-Share-Token']}", "/share/nonsense"):
        answer = connection.request("HEAD", path, {"X-User-Id": reader.name})
        assert (answer.status, answer.body, answer.reset) == (
            reader.proxy.http.head(path, headers={"X-User-Id": reader.name}).status_code,
            b"",
            None,
        )


def test_cookies_are_joined_and_the_card_names_the_authority(site, connection):
    site.tap.clear()
    card = connection.request("GET", CARD, [("cookie", "a=1"), ("cookie", "b=2")])
    assert json.loads(card.body)["supportedInterfaces"][0]["url"] == f"{site.proxy.url}/"
    sent = site.tap.only()
    assert (sent.header("cookie"), sent.header("transfer-encoding")) == (["a=1; b=2"], [])


@pytest.mark.parametrize(
    ("method", "path", "headers"),
    [
        ("GET", "/other HTTP/1.1\r\nX-User-Id: carol\r\nX: ", {}),
        ("GET", "/other and more", {}),
        ("GET", "other", {}),
        ("GET /other", "/", {}),
        ("GET", "/other", {"X": "1\r\nX-User-Id: carol"}),
        ("GET", "/other", {"Transfer-Encoding": "chunked"}),
        ("GET", "/other", {"Connection": "x-user-id"}),
    ],
)
def test_a_head_that_http_1_would_read_differently_is_refused(site, connection, method, path, headers):
    with site.backend_sees_nothing():
        try:
            answer = connection.request(method, path, headers)
        except ConnectionError:
            return
        assert answer.reset or answer.status == 400


def test_a_head_may_have_256_headers(site, connection):
    assert connection.request("GET", CARD, [("x-more", "1")] * 256).status == 200
    with site.backend_sees_nothing():
        answer = connection.request("GET", CARD, [("x-more", "1")] * 257)
    assert answer.status == 400 and b"over 256 headers" in answer.body


def test_one_caller_cannot_take_every_stream(site):
    with site.replica("--max-connections", "32") as proxy, Http2(proxy.port) as greedy:
        for _ in range(17):
            greedy.start("POST", "/grpc.health.v1.Health/Check", grpc_headers(site.nobody()))
        while not (ended := [it.as_grpc().refusal for it in greedy.responses.values() if it.has_ended]):
            greedy.read()
        assert ended == [("RESOURCE_EXHAUSTED", "rate_limited")]
        assert site.user("alice").on("1.0").via(proxy).chat()


def test_a_client_that_stalls_on_small_messages_ends_no_other_call(site, connection):
    alice, outbox = site.user("alice"), queue.SimpleQueue()
    with alice.open("/test.Own/Echo", iter(outbox.get, None)) as echoes:
        outbox.put(b"before")
        assert next(echoes) == b"before"
        site.agent.clear()
        connection.h2.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 0})
        for _ in range(5):
            connection.send(connection.start("POST", "/test.Own/Trickle", grpc_headers(alice)), framed(b""))
        eventually(lambda: sum(call.has_ended for call in site.agent.forwarded()) == 5, 90)
        outbox.put(b"after")
        outbox.put(None)
        assert (list(echoes), echoes.status) == ([b"after"], "OK")


def test_a_call_to_reflection_may_have_1000_messages(site, connection):
    def status(count):
        path = "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
        return connection.request("POST", path, grpc_headers(site.nobody()), framed(b"") * count).as_grpc().status

    assert (status(1000), status(1001)) == ("OK", "INVALID_ARGUMENT")


def test_a_request_shorter_than_the_preface_is_answered(site):
    for request in (b"GET / HTTP/1.0\r\n\r\n", b"PUT / HTTP/1.0\r\n\r\n", b"PRI / HTTP/1.0\r\n\r\n"):
        with socket.create_connection(("127.0.0.1", site.proxy.port), 5) as connection:
            connection.sendall(request)
            assert connection.recv(7) == b"HTTP/1."


def test_a_preface_may_come_in_pieces(connection):
    start = connection.h2.data_to_send()
    for piece in (start[:1], start[1:18], start[18:23], start[23:]):
        connection.socket.sendall(piece)
        time.sleep(0.03)
    assert connection.request("GET", CARD).status == 200


def test_sigterm_lets_an_open_call_finish(site):
    alice = site.user("alice")
    with site.replica(grace="12s") as proxy, Http2(proxy.port) as idle:
        assert idle.request("GET", CARD).status == 200
        outbox = queue.SimpleQueue()
        with alice.via(proxy).open("/test.Own/Echo", iter(outbox.get, None)) as echoes:
            outbox.put(b"before")
            assert next(echoes) == b"before"
            proxy.process.send_signal(signal.SIGTERM)
            eventually(lambda: not listens(proxy.port))
            outbox.put(b"after")
            outbox.put(None)
            assert (list(echoes), echoes.status) == ([b"after"], "OK")
        # An idle connection does not make it wait out its grace.
        assert proxy.process.wait(8) == 0
        assert GOAWAY in idle.socket.makefile("rb").read()
