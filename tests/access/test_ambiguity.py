"""Bad input, and input that a backend could read differently from us."""

import json
import socket

import pytest

from support.site import refusal


def test_a_visitors_repeated_or_variant_keys_are_refused(site, chat, writer):
    call = '{"jsonrpc":"2.0","id":1,"method":"message/send",%s}'
    message = call % '"params":{"message":{%s}}'
    ours = f'"contextId":"{chat.id}"'
    bodies = [
        message % f'"context_id":"{chat.id}"',
        message % f'"ContextId":"{chat.id}"',
        message % f'{ours},"contextId":""',
        message % f'{ours},"contextId":null',
        message % f'{ours},"metadata":{{}},"Metadata":{{"initiated_by":"alice"}}',
        message % f'{ours},"metadata":{{"initiated_by":"x","initiated_by":"alice"}}',
        message % f'{ours},"metadata":{{"initiatedBy":"alice"}}',
        message % f'{ours},"metadata":"text"',
        call % f'"params":{{"message":{{{ours}}},"message":{{}}}}',
        call % f'"params":{{"message":{{{ours}}}}},"Params":{{"message":{{}}}}',
        call % f'"method":"tasks/get","params":{{"id":"{chat.task}"}}',
    ]
    with site.backend_sees_nothing():
        for body in bodies:
            assert refusal(writer.post_raw(body)) == (400, "ambiguous_request"), body


def test_paths_that_servers_resolve_differently_are_refused(site, alice, bob, chat, reader):
    other = alice.chat()
    targets = [
        f"{chat.path}/../{other.id}",
        f"{chat.path}/%2e%2e/{other.id}",
        f"{chat.path}%2f..%2f{other.id}",
        f"/health/..{chat.path}",
        f"/api%2Fsessions%2F{chat.id}",
        f"/api;x/sessions/{chat.id}",
        f"/api\\sessions\\{chat.id}",
        f"{site.rpc_path}tasks%2F{chat.task}",
        f"{site.rpc_path}tasks/{chat.task};x",
        f"{chat.path}%00",
        f"{chat.path}%",
        f"http://proxy{chat.path}/../{other.id}",
        f"http://elsewhere{chat.path}",
        f"ftp://proxy{chat.path}",
    ]
    with site.backend_sees_nothing():
        for person in (bob, reader):
            for target in targets:
                assert person.wire_request("GET", target)[0] == 400, target


def test_headers_that_servers_read_differently_are_refused(site, alice, bob, chat):
    with site.backend_sees_nothing():
        for line in ("Connection: X-User-Id", "Connection: Authorization", "Transfer-Encoding: gzip, chunked"):
            assert bob.wire_request("GET", chat.path, [line], b"0\r\n\r\n")[0] == 400, line
        assert refusal(bob.get(chat.path, headers=alice.headers)) == (400, "ambiguous_request")
        assert bob.get(chat.path, headers={f"X-{n}": "x" * 7000 for n in range(20)}).status_code == 431


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b'{"method": "message/send", "params": {', "ends before"),
        (b'{"method": nope}', "at byte 12"),
        (b'{"method": "\xff"}', "UTF-8"),
        (b'{"params":' + b"[" * 100_000, "128 levels"),
        (b'{"' + b"k" * 5000 + b'":1}', "key longer"),
    ],
    ids=["truncated", "syntax", "encoding", "deep", "key"],
)
def test_broken_json_is_refused_with_its_cause(site, alice, writer, body, cause):
    with site.backend_sees_nothing():
        for person in (alice, writer):
            answer = person.post_raw(body)
            assert (answer.status_code, answer.json()["error"]["code"]) == (400, -32700)
            assert cause in answer.json()["error"]["message"]


def test_a_body_over_a_limit_is_refused_whole(site, chat, writer):
    body = json.dumps(writer.call("send", writer.message("x" * 3_000_000, contextId=chat.id))).encode()
    with site.replica("--max-body", "1MiB") as small, site.replica("--max-spool", "1MiB") as full:
        with site.backend_sees_nothing():
            for content in (body, iter([body[:2000], body[2000:]])):
                assert refusal(writer.via(small).post_raw(content)) == (413, "body_too_large")
            assert refusal(writer.via(full).post_raw(body)) == (503, "spool_full")
        assert writer.via(full).send("x" * 500_000, contextId=chat.id).status_code == 200


def test_an_upload_that_breaks_off_sends_nothing(site, chat, writer):
    body = json.dumps(writer.call("send", writer.message("x" * 300_000, contextId=chat.id))).encode()
    head = "".join(f"{name}: {value}\r\n" for name, value in writer.headers.items())
    with site.backend_sees_nothing(), socket.create_connection(("127.0.0.1", site.proxy.port)) as client:
        client.sendall(
            f"POST {site.rpc_path} HTTP/1.1\r\nHost: x\r\n{head}Content-Length: 400000\r\n\r\n".encode() + body
        )
        client.shutdown(socket.SHUT_WR)
        assert b"ended early" in client.makefile("rb").read()


@pytest.mark.parametrize("junk", [b"PRI * HTTP/3.0\r\n\r\n", b"\x16\x03\x01\x02\x00\x01\r\n\r\n"], ids=["h3", "tls"])
def test_what_is_not_http_gets_an_answer(site, junk):
    with site.backend_sees_nothing(), socket.create_connection(("127.0.0.1", site.proxy.port), 10) as client:
        client.sendall(junk)
        assert b"invalid_http" in client.makefile("rb").read()


def test_a_call_is_lent_only_as_a_post(site, chat, reader):
    with site.backend_sees_nothing():
        for method in ("GET", "PUT", "DELETE"):
            answer = reader.request(method, site.rpc_path, json=reader.call("get", {"id": chat.task}))
            assert refusal(answer) == (400, "ambiguous_request")


def test_a_bad_token_is_refused_before_a_large_body_is_read(site, bob):
    head = "".join(f"{name}: {value}\r\n" for name, value in bob.holding("0" * 48).headers.items())
    with socket.create_connection(("127.0.0.1", site.proxy.port), 10) as client:
        client.sendall(f"POST {site.rpc_path} HTTP/1.1\r\nHost: x\r\n{head}Content-Length: 9000000\r\n\r\n".encode())
        assert client.makefile("rb").readline().startswith(b"HTTP/1.1 403 ")
