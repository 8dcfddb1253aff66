"""Calls that the proxy and an agent could read differently, in bytes that no library would write."""

import gzip
import math
import struct

import pytest

from support.grpc_calls import framed, member
from support.grpc_site import on_every_protocol, on_one_wire
from support.http2 import Http2, grpc_headers
from support.pages import lines

AMBIGUOUS, INVALID = ("INVALID_ARGUMENT", "ambiguous_request"), ("INVALID_ARGUMENT", "invalid_protobuf")
BASICS, TEXT = member(1, "m") + b"\x20\x01", member(5, member(1, "hi"))


def entry(key, value=b"\x08\x00"):
    return member(1, member(1, key), member(2, value))


def request(person, *fields):
    return member(2 if person.wire == "1.0" else 1, *fields)


def refusals(person, path, bodies):
    with person.site.backend_sees_nothing():
        return {name: person.ask_raw(path, body).refusal for name, body in bodies.items()}


def test_fields_that_parsers_read_differently_are_refused_for_everyone(alice, chat, writer):
    other = alice.chat()
    own = BASICS + member(2, chat.id)
    valid = request(alice, own, TEXT)
    ambiguous = {
        "a field twice": request(alice, own, member(2, other.id), TEXT),
        "the same, the other way round": request(alice, member(2, other.id), own, TEXT),
        "a field, then emptied": request(alice, own, member(2, ""), TEXT),
        "messages that merge": valid + request(alice, member(3, other.task)),
        "metadata twice": request(alice, own, TEXT, member(6), member(6, entry("initiated_by"))),
        "two of a oneof": request(alice, own, member(5, member(1, "hi"), member(3, ""))),
        "a list in two runs": request(alice, TEXT, own, TEXT),
        "a key twice": request(alice, own, TEXT, member(6, member(1, member(1, "a"), member(1, "initiated_by")))),
    }
    malformed = {
        "a value before its key": request(alice, own, TEXT, member(6, member(1, member(2), member(1, "initiated_by")))),
        "another wire type": request(alice, own, TEXT, b"\x18\x01"),
        "a group": request(alice, own, TEXT, b"\x7b", member(3, other.task), b"\x7c"),
        "a tag past 32 bits": request(alice, own, TEXT, b"\x9a\x80\x80\x80\x10\x24", other.task),
        "a tag of six bytes": request(alice, own, TEXT, b"\x9a\x80\x80\x80\x80\x00\x24", other.task),
        "field zero": request(alice, own, TEXT, b"\x02\x00"),
        "a field longer than its message": request(alice, own, TEXT, b"\x1a\x24") + other.task.encode(),
        "a field cut short": valid[:-1],
        "an id that is not UTF-8": request(alice, BASICS, member(2, chat.id, b"\xff"), TEXT),
    }
    for person in (alice, writer):
        found = refusals(person, person.path("send"), {name: framed(it) for name, it in ambiguous.items()})
        assert found == dict.fromkeys(ambiguous, AMBIGUOUS)
        found = refusals(person, person.path("send"), {name: framed(it) for name, it in malformed.items()})
        assert {name: it for name, it in found.items() if it not in (AMBIGUOUS, INVALID)} == {}
        person.ask_raw(person.path("send"), framed(valid)).only()


def test_an_id_under_a_padded_tag_is_still_judged(alice, bob, writer):
    other = alice.chat()
    body = framed(request(bob, BASICS, TEXT, b"\x92\x00\xa4\x00", other.id))
    for person in (bob, writer):
        with person.site.backend_sees_nothing():
            assert person.ask_raw(person.path("send"), body).refusal[1]


@on_every_protocol
def test_a_call_is_one_plain_frame(alice, chat, writer):
    own, other = (alice.encode("get", {"id": it.task}) for it in (chat, alice.chat()))
    bodies = {
        "two": (framed(own) + framed(other), AMBIGUOUS),
        "an empty one first": (framed(b"") + framed(other), AMBIGUOUS),
        "compressed": (framed(gzip.compress(other), 1), AMBIGUOUS),
        "none": (b"", INVALID),
        "cut short": (framed(own)[:-1], INVALID),
        "with a tail": (framed(own) + b"\0\0", INVALID),
    }
    for person in (alice, writer):
        found = refusals(person, person.path("get"), {name: body for name, (body, _) in bodies.items()})
        assert found == {name: expected for name, (_, expected) in bodies.items()}
        assert refusals(person, person.path("get"), {"": framed(own, 0x80)})[""] in (AMBIGUOUS, INVALID)


def test_only_the_owner_may_send_what_the_proxy_cannot_judge(alice, chat, writer):
    deep = b"\x08\x00"
    for _ in range(45):
        deep = member(6, member(1, deep))
    own = BASICS + member(2, chat.id) + TEXT
    messages = {
        "an unknown field": request(alice, own) + member(99, "x"),
        "one in the message": request(alice, own, b"\x78\x01"),
        "one in a part": request(alice, BASICS, member(2, chat.id), member(5, member(1, "hi"), member(15, "x"))),
        "the name twice": request(alice, own, member(6, entry("initiated_by"), entry("initiated_by"))),
        "the name in capitals": request(alice, own, member(6, entry("Initiated_By"))),
        "deep nesting": request(alice, own, member(6, entry("deep", deep))),
    }
    found = refusals(writer, writer.path("send"), {name: framed(it) for name, it in messages.items()})
    assert {name: it for name, it in found.items() if it[0] != "INVALID_ARGUMENT" or not it[1]} == {}
    for message in messages.values():
        alice.site.agent.clear()
        alice.ask(alice.path("send"), message)
        assert alice.site.agent.only().messages == [message]


@pytest.mark.parametrize("wire", ["0.3"])
def test_a_task_has_one_name(alice, bob, chat, writer):
    other = alice.chat().task
    names = [other, f"x/tasks/{other}", f"tasks/{other}/", f"tasks/{chat.task}/../{other}", f"/tasks/{other}"]
    names += [f"tasks/{chat.task}/tasks/{other}", f"tasks/{other}\n", f"tasks/{other}/x", f"Tasks/{other}"]
    for person in (bob, writer):
        found = refusals(person, person.path("get"), {name: framed(member(1, name)) for name in names})
        assert [name for name, (_, code) in found.items() if not code] == []


@on_one_wire
def test_a_method_has_one_path_and_one_type(alice, bob, chat, writer):
    path, body = alice.path("get"), framed(alice.encode("get", {"id": chat.task}))
    paths = [f"{path}?x=1", f"{path}/", f"/{path}", path.lower(), path.replace("GetTask", "Get%54ask"), f"/x{path}"]
    paths += [f"/test.Own/..{path}", f"/test.Own/%2e%2e{path}", path.replace("GetTask", "FutureMethod"), "/"]
    for person in (bob, writer):
        assert [
            path for path, (_, code) in ((it, refusals(person, it, {"": body})[""]) for it in paths) if not code
        ] == []
        heads = [("POST", {"Content-Type": f"application/grpc{it}"}) for it in ("+json", "; charset=utf-16")]
        heads += [("POST", {"Content-Encoding": "gzip"}), ("PUT", {}), ("GET", {})]
        with person.site.backend_sees_nothing(), Http2(person.proxy.port) as connection:
            for method, headers in heads:
                assert connection.request(method, path, grpc_headers(person) | headers, body).as_grpc().refusal[1]


@on_one_wire
def test_a_header_that_comes_twice_is_refused(alice, bob, chat, writer):
    body = framed(alice.encode("get", {"id": chat.task}))
    twice = [(bob, ("x-user-id", alice.name)), (writer, ("x-share-token", alice.share(chat)))]
    with bob.site.backend_sees_nothing(), Http2(bob.proxy.port) as connection:
        for person, line in twice:
            assert (
                connection.request("POST", bob.path("get"), [*grpc_headers(person).items(), line], body)
                .as_grpc()
                .refusal[1]
            )


@on_one_wire
def test_grpc_needs_http_2(site, alice, chat):
    with site.backend_sees_nothing():
        body = framed(alice.encode("get", {"id": chat.task}))
        answer = alice.post_raw(body, alice.path("get"), {"Content-Type": "application/grpc"})
    assert answer.status_code == 400 and "not_supported" in answer.text


@on_one_wire
def test_web_text_must_be_base64(site, alice):
    with site.backend_sees_nothing():
        for body in ("AAAAAA", "AAAA AAA=", "{}{}"):
            answer = alice.post_raw(body, alice.path("list"), {"Content-Type": "application/grpc-web-text"})
            assert answer.headers["grpc-status"] == "3"


def test_odd_values_pass_and_spoil_no_page(alice, chat, writer):
    values = [b"\x11" + struct.pack("<d", number) for number in (1e308, -0.0)] + [member(3, '\0"\\\n\u2028')]
    for person in (alice, writer):
        for value in values:
            message = request(alice, BASICS, member(2, chat.id), TEXT, member(6, entry("odd", value)))
            alice.site.agent.clear()
            person.ask(person.path("send"), message)
            assert value in alice.site.agent.only().messages[0]
    assert ("owner", "hi") in lines(writer)


@pytest.mark.parametrize("number", [math.inf, math.nan])
def test_a_visitors_number_must_be_finite(site, chat, writer, number):
    odd = member(6, entry("odd", b"\x11" + struct.pack("<d", number)))
    with site.backend_sees_nothing():
        answer = writer.ask(writer.path("send"), request(writer, BASICS, member(2, chat.id), TEXT, odd))
    assert answer.refusal == ("INVALID_ARGUMENT", "invalid_message")
