"""A stream ends when its link does, and says why."""

import itertools
import time

import pytest

from support.grpc_calls import framed
from support.grpc_site import on_every_protocol, on_one_wire
from support.http2 import Http2, grpc_headers
from support.site import ends_within_a_second

DENIED = "PERMISSION_DENIED"


@on_every_protocol
@pytest.mark.parametrize(("wire", "operation"), [("1.0", "stream"), ("0.3", "subscribe")])
def test_revoking_ends_a_silent_stream(agent, alice, chat, writer, operation):
    params = writer.message("slow", contextId=chat.id)
    params = params if operation == "stream" else {"id": alice.start("slow", contextId=chat.id)["id"]}
    agent.clear()
    with writer.stream(operation, params) as events:
        first = next(events)
        alice.revoke(chat, writer.headers["X-Share-Token"])
        ends_within_a_second(itertools.chain([first], events))
    assert (events.refusal, events.sentence) == (
        (DENIED, "invalid_token"),
        "This share link does not exist or was revoked.",
    )
    agent.wait_until(lambda: agent.forwarded()[0].has_ended, 5)


@on_one_wire
def test_expiry_ends_a_silent_stream(alice, bob, chat):
    slow = {"id": alice.start("slow", contextId=chat.id)["id"]}
    started = time.monotonic()
    with bob.holding(alice.share(chat, ttl=1)).stream("subscribe", slow) as events:
        assert list(events)
    assert time.monotonic() - started < 2
    assert (events.refusal, events.sentence) == ((DENIED, "link_expired"), "This share link has expired.")


@on_one_wire
def test_deleting_the_session_ends_a_stream(alice, chat, reader):
    with reader.stream("subscribe", {"id": alice.start("slow", contextId=chat.id)["id"]}) as events:
        next(events)
        alice.data(chat.path, "DELETE")
        list(events)
    assert events.refusal == ("NOT_FOUND", "session_gone")


@on_one_wire
def test_revoking_ends_a_call_that_has_no_answer_yet(agent, alice, chat, writer):
    agent.clear()
    with writer.stream("send", writer.message("slow", contextId=chat.id)) as answer:
        agent.wait_until(agent.forwarded)
        alice.revoke(chat, writer.headers["X-Share-Token"])
        assert (list(answer), answer.refusal) == ([], (DENIED, "invalid_token"))


@on_one_wire
def test_a_call_whose_end_is_held_back_is_judged_at_its_end(site, alice, chat, writer):
    with site.backend_sees_nothing(), Http2(writer.proxy.port) as connection:
        stream = connection.start("POST", writer.path("send"), grpc_headers(writer))
        connection.send(stream, framed(writer.encode("send", writer.message("hi", contextId=chat.id))), end=False)
        alice.revoke(chat, writer.headers["X-Share-Token"])
        connection.send(stream, b"")
        assert connection.wait(stream).as_grpc().refusal == (DENIED, "invalid_token")
