"""Access ends at once, on every replica and on open streams."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.played import new_chat, played_site
from support.processes import Proxy
from support.scripted import STREAM_HEAD
from support.site import AGENT, ends_within_a_second, refusal


def test_no_replica_admits_a_token_once_its_revocation_has_returned(site, alice, bob, chat):
    with site.replica() as other:
        for _ in range(4):
            token = alice.share(chat)
            visitors = [bob.holding(token).via(proxy) for proxy in (other, site.proxy)]
            for visitor in visitors * 2:
                assert visitor.get(chat.path).status_code == 200
            alice.revoke(chat, token)
            with site.backend_sees_nothing():
                for visitor in visitors:
                    assert refusal(visitor.get(chat.path)) == (403, "invalid_token")


def test_every_replica_guards_a_session_once_its_first_link_has_returned(kagent):
    alice = kagent.user("alice")
    chat = alice.chat()
    with kagent.replica() as other:
        bob = kagent.user("bob").via(other)
        assert "Session not found" in bob.get(chat.path).text
        alice.share(chat)
        with kagent.backend_sees_nothing():
            assert refusal(bob.get(chat.path)) == (404, "not_found")


def test_a_read_cannot_be_held_open_past_a_revocation(site, alice, chat, reader):
    head = "".join(f"{name}: {value}\r\n" for name, value in reader.headers.items())
    with socket.create_connection(("127.0.0.1", site.proxy.port), 10) as client:
        client.sendall(f"GET {chat.path}/tasks HTTP/1.1\r\nHost: x\r\n{head}Content-Length: 2\r\n\r\n ".encode())
        alice.revoke(chat, reader.headers["X-Share-Token"])
        client.sendall(b" ")
        assert client.makefile("rb").readline().split()[1] in (b"400", b"403")


def test_a_silent_stream_on_another_replica_ends_with_the_reason(site, alice, chat, writer, wire):
    with site.replica() as other:
        writer = writer.via(other).on(wire)
        with writer.stream("stream", writer.message("slow", contextId=chat.id)) as events:
            next(events)
            # Another link's revocation must leave this stream alone.
            alice.revoke(chat, alice.share(chat))
            time.sleep(0.6)
            assert other.events("stream ended") == []
            alice.revoke(chat, writer.headers["X-Share-Token"])
            last = ends_within_a_second(events)
    assert (last["id"], last["error"]["message"]) == ("call-7", "This share link does not exist or was revoked.")


@pytest.mark.parametrize("events_in_a_chunk", [1, 100_000])
def test_a_stream_that_never_pauses_ends_too(postgres, events_in_a_chunk):
    def flood(connection, head):
        if b"resubscribe" not in site.agent.last.body:
            return site.agent.play(connection, head)
        connection.sendall(STREAM_HEAD.replace(b"Connection: close", b"Transfer-Encoding: chunked"))
        events, until = b"data: {}\n\n" * events_in_a_chunk, time.monotonic() + 8
        while time.monotonic() < until:
            connection.sendall(b"%x\r\n%s\r\n" % (len(events), events) * (100_000 // events_in_a_chunk))
        return None

    def end_of(client):
        while client.recv(1 << 20):
            pass
        return time.monotonic()

    with played_site(postgres) as site, ThreadPoolExecutor() as pool:
        alice = site.user("alice")
        chat = site.agent.turn(alice, new_chat(), "hello")
        token, site.agent.script = alice.share(chat), flood
        call = json.dumps(alice.call("subscribe", {"id": chat.task}))
        head = (
            f"Host: x\r\nConnection: close\r\nX-User-Id: bob\r\nX-Share-Token: {token}\r\nContent-Length: {len(call)}"
        )
        # The tap would slow the flood.
        with (
            Proxy("--upstream", site.agent.url, "--database-url", site.database, "--agent-name", AGENT) as proxy,
            socket.create_connection(("127.0.0.1", proxy.port), 10) as client,
        ):
            client.sendall(f"POST / HTTP/1.1\r\n{head}\r\n\r\n{call}".encode())
            assert b"data: {}" in client.makefile("rb").read(1000)
            ended = pool.submit(end_of, client)
            time.sleep(0.5)
            assert not ended.done()
            alice.revoke(chat, token)
            revoked = time.monotonic()
            assert ended.result() - revoked < 1


def test_a_stream_ends_when_its_session_is_deleted(alice, chat, writer):
    with writer.stream("stream", writer.message("slow", contextId=chat.id)) as events:
        next(events)
        alice.data(chat.path, "DELETE")
        assert ends_within_a_second(events)["error"]["message"] == "The shared session no longer exists."


def test_a_message_whose_link_is_revoked_during_the_upload_is_not_sent(site, alice, chat, writer):
    body = json.dumps(writer.call("send", writer.message("hi", contextId=chat.id))).encode()
    head = "".join(f"{name}: {value}\r\n" for name, value in writer.headers.items())
    with site.backend_sees_nothing(), socket.create_connection(("127.0.0.1", site.proxy.port), 10) as client:
        client.sendall(
            f"POST {site.rpc_path} HTTP/1.1\r\nHost: x\r\n{head}Content-Length: {len(body)}\r\n\r\n".encode()
        )
        client.sendall(body[:-1])
        alice.revoke(chat, writer.headers["X-Share-Token"])
        client.sendall(body[-1:])
        assert client.makefile("rb").readline().startswith(b"HTTP/1.1 403 ")


def test_a_change_made_in_sql_takes_hold_too(postgres, site, chat, writer):
    writer.say("hi", contextId=chat.id)
    postgres.sql(f"UPDATE share_proxy.session_share SET read_only = true WHERE session_id = '{chat.id}'", site.database)
    time.sleep(0.25)
    assert refusal(writer.send("hi", contextId=chat.id)) == (403, "read_only")
