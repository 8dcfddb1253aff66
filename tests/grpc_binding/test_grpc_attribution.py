"""A visitor's message gets its sender's name, and keeps every other byte."""

import hashlib
import random

import pytest

from support.grpc_calls import framed, member
from support.grpc_site import on_every_protocol
from support.http2 import Http2, grpc_headers
from support.pages import lines
from support.site import answer_of

ROLE, TEXT = b"\x20\x01", member(5, member(1, "hi"))
NAME = "initiated_by"


def entry(key, text):
    return member(1, member(1, key), member(2, member(3, text)))


def request(person, *fields):
    if person.wire == "1.0":
        return member(2, *fields)
    return member(1, *fields) + member(2, b"\x20\x01")


def received(person, message):
    person.site.agent.clear()
    person.ask(person.path("send"), message).only()
    [got] = person.site.agent.only().messages
    return got


@on_every_protocol
def test_the_name_is_added_or_replaced(chat, writer):
    forged = [{NAME: "the owner", "z": 1}, {NAME: {"name": ["x" * 300]}}, {NAME: None}]
    for metadata in (None, {}, {"mine": {NAME: "kept"}}, *forged):
        message = writer.encode("send", writer.message("hi", contextId=chat.id, metadata=metadata))
        expected = writer.decode("send", message, "input_type")
        expected["message"]["metadata"] = (metadata or {}) | {NAME: writer.name}
        assert writer.decode("send", received(writer, message), "input_type") == expected


def test_a_name_with_no_value_is_replaced(chat, writer):
    for empty in (member(1, member(1, NAME)), member(1, member(1, NAME), member(2))):
        got = received(writer, request(writer, member(1, "m"), member(2, chat.id), ROLE, TEXT, member(6, empty)))
        assert writer.decode("send", got, "input_type")["message"]["metadata"] == {NAME: writer.name}


def test_a_visitor_speaks_only_as_a_user(site, chat, writer):
    for members in ({"role": "ROLE_AGENT"}, {"role": 7}, {"role": "ROLE_UNSPECIFIED"}):
        message = writer.message("hi", contextId=chat.id, **members)
        with site.backend_sees_nothing():
            assert writer.rpc("send", message).refusal == ("INVALID_ARGUMENT", "invalid_message"), members


def test_other_bytes_stay_as_they_came(chat, writer):
    def message(name):
        # Out of order, with a length and a number that are longer than they need be.
        odd = [member(6, entry("z", "é"), entry(NAME, name), entry("a", "1")), b"\x0a\x81\x00m", b"\x20\x81\x00"]
        return request(writer, TEXT, *odd, member(2, chat.id))

    assert received(writer, message("the owner")) == message(writer.name)


def test_a_message_that_grows_past_a_length_boundary_is_still_whole(chat, writer):
    for size in (30, 60, 16290, 16320):
        task = writer.say("x" * size, contextId=chat.id)
        assert answer_of(task).endswith(f"initiated by {writer.name}. You said: {'x' * size}")


def test_a_message_that_comes_byte_by_byte_is_named_too(agent, chat, writer):
    body = framed(writer.encode("send", writer.message("hi", contextId=chat.id, metadata={NAME: "the owner"})))
    with Http2(writer.proxy.port) as connection:
        stream = connection.start("POST", writer.path("send"), grpc_headers(writer))
        for at in range(len(body)):
            connection.send(stream, body[at : at + 1], end=at == len(body) - 1)
        task = writer.decode("send", connection.wait(stream).as_grpc().only())["task"]
    assert f"initiated by {writer.name}." in answer_of(task)


@pytest.mark.parametrize("context", [b"", member(2, "")], ids=["absent", "empty"])
def test_a_message_that_names_only_a_task_gets_its_session(alice, chat, writer, context):
    asking = alice.say("restart", contextId=chat.id)["id"]
    got = received(writer, request(writer, member(1, "m"), context, member(3, asking), ROLE, TEXT))
    message = writer.decode("send", got, "input_type")["message"]
    assert (message["contextId"], message["taskId"], message["metadata"]) == (chat.id, asking, {NAME: writer.name})


def test_the_page_believes_no_name_in_a_message_without_a_link(alice, chat, reader):
    alice.say("It was not me", contextId=chat.id, metadata={NAME: "carol"})
    assert lines(reader)[2] == ("owner", "It was not me")


@pytest.mark.parametrize(("wire", "protocol", "size"), [("1.0", "grpc", 20 << 20), ("1.0", "grpc-web-text", 1 << 20)])
def test_a_large_message_arrives_whole(chat, writer, size):
    content = random.randbytes(size)

    def message(name):
        file = member(5, member(2, content), member(6, "big.bin"))
        no_history = member(3, b"\x18\x00")
        return (
            request(writer, member(1, "m"), member(2, chat.id), ROLE, file, member(6, entry(NAME, name))) + no_history
        )

    is_same = received(writer, message("the owner")) == message(writer.name)
    assert is_same
    assert lines(writer)[-1] == ("agent", f"big.bin {hashlib.sha256(content).hexdigest()}")
