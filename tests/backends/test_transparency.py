"""What has nothing to do with sharing passes unchanged."""

import gzip
import random
import select
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from support.processes import Proxy, free_port
from support.scripted import STREAM_HEAD, response
from support.site import refusal


@pytest.fixture(params=["kagent", "a2a"])
def site(request, scripted_sites):
    return scripted_sites[request.param]


def test_a_request_and_its_answer_pass_byte_for_byte(site, scripted, alice):
    payload = b"\x89PNG" + bytes(range(256)) * 4000
    packed = gzip.compress(payload)
    scripted.answers(packed, "Content-Encoding: gzip", "Set-Cookie: a=1", "Set-Cookie: b=2", status="418 Teapot")
    headers = {"Cookie": "c=1", "Authorization": "Basic eDp5", "Accept-Encoding": "gzip", "X-Groups": "g" * 64_000}
    site.tap.clear()
    answer = alice.request("PUT", "/files/a%2Fb//c?user_id=x&q=%7e+1", headers, content=payload)
    assert (answer.status_code, answer.content) == (418, payload)
    assert answer.headers.get_list("Set-Cookie") == ["a=1", "b=2"]
    sent = site.tap.only()
    assert (sent.method, sent.target, sent.body) == ("PUT", "/files/a%2Fb//c?user_id=x&q=%7e+1", payload)
    expected = {name: value for name, value in answer.request.headers.items() if name != "connection"}
    assert dict(sent.headers) == expected | {"x-forwarded-for": "127.0.0.1"}


def test_a_small_answer_leaves_in_one_packet(postgres, scripted):
    scripted.answers(b"x" * 1000 + b"\n")
    with (
        Proxy("--backend", "kagent", "--upstream", scripted.url, "--database-url", postgres.new_database()) as proxy,
        socket.create_connection(("127.0.0.1", proxy.port), 10) as client,
        client.makefile("rb") as answers,
    ):
        for _ in range(20):
            client.sendall(b"GET /file HTTP/1.1\r\nHost: x\r\n\r\n")
            assert b"x" * 1000 + b"\n" in answers
        # Linux's tcpi_data_segs_in.
        assert struct.unpack_from("I", client.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 256), 152) == (20,)


def test_an_upload_that_is_not_inspected_streams_and_has_no_limit(site, scripted, alice):
    started = threading.Event()

    def script(connection, _):
        started.set()
        received = b""
        while not received.endswith(b"\r\n0\r\n\r\n"):
            received = received[-8:] + connection.recv(1 << 20)
        connection.sendall(response(b"stored"))

    def upload():
        yield b"first"
        assert started.wait(10)
        yield b"x" * 2_000_000

    scripted.script = script
    with site.replica("--max-body", "1kB") as proxy:
        assert alice.via(proxy).request("POST", "/upload", content=upload()).content == b"stored"


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"], ids=["LF", "CRLF", "CR"])
def test_events_pass_as_they_come_with_nothing_added(site, scripted, alice, end):
    events = [b": hello%s%s" % (end, end), b'id: 1%sdata: {"result":{"contextId":"s"}}%s%s' % (end, end, end)]
    taken = threading.Semaphore(0)

    def script(connection, _):
        connection.sendall(STREAM_HEAD)
        for byte in b"".join(events):
            connection.sendall(bytes([byte]))
            assert taken.acquire(timeout=10)

    scripted.script = script
    call, received = alice.call("stream", alice.message("hi")), b""
    with site.proxy.http.stream("POST", site.rpc_path, json=call, headers=alice.headers) as answer:
        for piece in answer.iter_raw():
            received += piece
            taken.release()
    assert received == b"".join(events)


def test_a_websocket_passes_in_both_directions(site, scripted):
    def script(connection, head):
        assert "upgrade: websocket" in head.lower()
        connection.sendall(
            b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\nhello"
        )
        while data := connection.recv(100):
            connection.sendall(data.upper())
        closed.set()

    scripted.script, closed = script, threading.Event()
    with socket.create_connection(("127.0.0.1", site.proxy.port), 10) as client, client.makefile("rb") as answer:
        client.sendall(b"GET /socket HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
        assert b" 101 " in answer.readline()
        while answer.readline() != b"\r\n":
            pass
        assert answer.read(5) == b"hello"
        for word in (b"one", b"two"):
            client.sendall(word)
            assert answer.read(3) == word.upper()
    assert closed.wait(10)


# More than the sockets on the way can hold.
BURST = 32 << 20


def test_a_websocket_is_heard_while_its_backend_never_pauses(tunnel):
    def flood():
        while not select.select([backend], [], [], 0)[0]:
            backend.sendall(bytes(1 << 20))
        return backend.recv(4)

    client, backend = tunnel
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(flood)
        time.sleep(0.3)
        client.sendall(b"stop")
        for _ in range(BURST >> 16):
            if not heard.done() and select.select([client], [], [], 0.1)[0] and client.recv(1 << 16):
                time.sleep(0.002)
        assert heard.result(0) == b"stop"


def test_a_websockets_backend_may_write_much_before_it_reads(tunnel):
    def write_then_read():
        # By now the proxy cannot pass on any more.
        time.sleep(0.5)
        backend.sendall(bytes(BURST))
        return backend.makefile("rb").read(BURST)

    client, backend = tunnel
    with ThreadPoolExecutor() as pool:
        received, sent = pool.submit(write_then_read), random.Random(1).randbytes(BURST)
        pool.submit(client.sendall, sent)
        assert len(client.makefile("rb").read(BURST)) == BURST
        assert received.result() == sent


def test_a_client_that_hangs_up_closes_the_backends_stream(site, scripted, alice):
    def script(connection, _):
        connection.sendall(STREAM_HEAD + b"data: {}\n\n")
        connection.recv(1)
        closed.set()

    scripted.script, closed = script, threading.Event()
    with alice.stream("stream", alice.message("hi")) as events:
        next(events)
    assert closed.wait(10)


def test_a_stream_that_breaks_is_seen_to_break(site, scripted, alice):
    head = b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n"
    scripted.script = lambda connection, _: connection.sendall(head + b"a\r\ndata: {}\n\n\r\n")
    with pytest.raises(httpx.RemoteProtocolError), alice.stream("stream", alice.message("hi")) as events:
        list(events)


def test_a_request_that_the_backend_drops_is_not_sent_again(site, scripted, alice):
    scripted.script = lambda *_: None
    for method in ("GET", "PUT", "POST"):
        site.tap.clear()
        assert refusal(alice.request(method, "/thing")) == (502, "backend_unreachable")
        assert site.tap.only().method == method


def test_head_and_http_1_0_get_the_framing_they_expect(site, scripted, alice):
    scripted.script = lambda connection, _: connection.sendall(
        b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 5\r\n\r\n"
    )
    assert alice.request("HEAD", "/thing").headers["Content-Length"] == "5"
    scripted.script = lambda connection, _: connection.sendall(STREAM_HEAD + b"data: 1\n\n")
    with socket.create_connection(("127.0.0.1", site.proxy.port), 10) as client:
        client.sendall(b"GET /thing HTTP/1.0\r\n\r\n")
        assert client.makefile("rb").read().endswith(b"\r\n\r\ndata: 1\n\n")


def test_a_backend_that_is_down_is_named_as_the_cause(postgres):
    upstream = f"http://127.0.0.1:{free_port()}"
    with Proxy("--backend", "kagent", "--upstream", upstream, "--database-url", postgres.new_database()) as proxy:
        for method, path in [("GET", "/health"), ("POST", "/api/sessions/s/shares")]:
            answer = proxy.http.request(method, path, headers={"X-User-Id": "alice"})
            assert refusal(answer) == (502, "backend_unreachable")
            assert "refused" in answer.json()["error"]


def test_an_answer_of_known_length_passes_as_it_comes(site, scripted, alice):
    def script(connection, _):
        connection.sendall(b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 9\r\n\r\nfirst")
        heard.wait(40)

    scripted.script, heard = script, threading.Event()
    with site.proxy.http.stream("GET", "/thing") as answer:
        pieces = answer.iter_raw()
        assert next(pieces) == b"first"
        heard.set()
        with pytest.raises(httpx.RemoteProtocolError):
            next(pieces)
