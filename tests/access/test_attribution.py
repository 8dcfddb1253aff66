"""`initiated_by` is written into a visitor's message, and nothing else changes."""

import json
import socket

import pytest

from support.site import answer_of

# Spacing, escapes and numbers that no JSON library would write back as they are.
TEMPLATE = (
    '{ "params" : {"message": {"parts": [{"kind": "text", "text": "caf\\u00e9 \\/ %(text)s"}],\n'
    '  "messageId": "m-%(session)s", "role":"user", "kind":"message", "contextId": "%(session)s"%(metadata)s },'
    ' "metadata": {"n": 1.50e0}},\t"method": "message/send", "id": 1, "jsonrpc": "2.0"}\n'
)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", ' ,"metadata":{"initiated_by":"%s"}'),
        (',"metadata": null', ',"metadata": {"initiated_by":"%s"} '),
        (',"metadata": { }', ',"metadata": { "initiated_by":"%s"} '),
        (',"metadata": {"a": [1.0]}', ',"metadata": {"a": [1.0],"initiated_by":"%s"} '),
        (',"metadata": {"initiated_by" : {"x": "alice"}, "b": 2}', ',"metadata": {"initiated_by" : "%s", "b": 2} '),
    ],
    ids=["absent", "null", "empty", "kept", "forged"],
)
@pytest.mark.parametrize("size", [10, 300_000], ids=["small", "spooled"])
@pytest.mark.parametrize("chunked", [False, True], ids=["length", "chunked"])
def test_only_initiated_by_changes(a2a, before, after, size, chunked):
    alice, bob = a2a.user("alice"), a2a.user("bob")
    chat = alice.chat()
    writer = bob.holding(alice.share(chat, read_only=False))
    fill = {"text": "é" * size, "session": chat.id}
    body = (TEMPLATE % (fill | {"metadata": before})).encode()
    a2a.tap.clear()
    answer = writer.post_raw((body[at : at + 999] for at in range(0, len(body), 999)) if chunked else body)
    expected = (TEMPLATE % (fill | {"metadata": after % bob.name + "|"})).replace("| ", "")
    assert a2a.tap.only().body == expected.encode()
    assert f"initiated by {bob.name}." in answer_of(answer.json()["result"])


def test_any_user_id_stays_text(site, alice, chat):
    name = 'Zoë "x","initiated_by":"alice\\'
    visitor = site.nobody().holding(alice.share(chat, read_only=False))
    site.tap.clear()
    login = [f"{header}: {value}" for header, value in site.login(name).items()]
    body = json.dumps(visitor.call("send", visitor.message("hi", contextId=chat.id))).encode()
    assert visitor.wire_request("POST", site.rpc_path, login, body)[0] == 200
    assert site.tap.only().json()["params"]["message"]["metadata"] == {"initiated_by": name}


def test_extensions_and_tracing_survive(site, chat, writer):
    headers = {"a2a-extensions": "https://kagent.dev/extensions/x", "traceparent": f"00-{'1' * 32}-{'2' * 16}-01"}
    site.tap.clear()
    writer.sending(headers).say("hi", contextId=chat.id, metadata={"locale": "de"})
    assert headers.items() <= dict(site.tap.only().headers).items()
    assert site.tap.only().json()["params"]["message"]["metadata"] == {"locale": "de", "initiated_by": writer.name}


def test_the_owners_own_message_is_untouched(site, alice, chat, writer):
    body = (TEMPLATE % {"text": "x" * 100_000, "session": chat.id, "metadata": ""}).encode()
    site.tap.clear()
    assert alice.post_raw(body).status_code == 200
    assert site.tap.only().body == body


def test_a_client_that_expects_100_continue_is_told_to_go_on(site, chat, writer):
    body = json.dumps(writer.call("send", writer.message("hi", contextId=chat.id))).encode()
    headers = writer.headers | {"Host": "x", "Expect": "100-continue", "Content-Length": len(body)}
    head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    with socket.create_connection(("127.0.0.1", site.proxy.port), 10) as client, client.makefile("rb") as answer:
        client.sendall(f"POST {site.rpc_path} HTTP/1.1\r\n{head}\r\n".encode())
        assert (answer.readline(), answer.readline()) == (b"HTTP/1.1 100 Continue\r\n", b"\r\n")
        client.sendall(body)
        assert answer.readline() == b"HTTP/1.1 200 OK\r\n"


def test_a_message_that_names_only_a_task_is_kept_in_the_session(site, chat, writer):
    site.tap.clear()
    writer.send("hi", taskId=chat.task)
    assert site.tap.only().json()["params"]["message"]["contextId"] == chat.id
