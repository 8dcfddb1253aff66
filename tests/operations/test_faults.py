"""Postgres, replicas, backends and clients that fail, as real processes."""

import contextlib
import itertools
import os
import signal
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from support.cable import Cable
from support.processes import Postgres, Proxy, eventually, listens
from support.scripted import STREAM_HEAD
from support.site import AGENT, Site, ends_within_a_second, refusal


@contextlib.contextmanager
def within(seconds):
    started = time.monotonic()
    yield
    assert time.monotonic() - started < seconds


@contextlib.contextmanager
def killed(postgres):
    postgres.stop()
    yield
    postgres.start()


@pytest.fixture(scope="module")
def fragile():
    with Postgres() as postgres:
        yield postgres


@pytest.mark.parametrize("outage", [killed, Postgres.frozen], ids=["killed", "frozen"])
@pytest.mark.parametrize("backend", ["kagent", "a2a"])
def test_without_postgres_tokens_get_503_until_it_is_back(fragile, backend, outage, stand_in, sdk_agent):
    url = stand_in.url if backend == "kagent" else sdk_agent.url
    with Site(backend, url, fragile.new_database()) as site, contextlib.ExitStack() as stack:
        alice = site.user("alice")
        chat = alice.chat()
        writer = site.user("bob").holding(alice.share(chat, read_only=False))
        events = stack.enter_context(writer.stream("stream", writer.message("slow", contextId=chat.id)))
        next(events)
        with outage(fragile):
            *_, last = events
            assert "database" in last["error"]["message"]
            with site.backend_sees_nothing(), within(3):
                assert refusal(writer.get(chat.path)) == (503, "database_unavailable")
                assert refusal(alice.request("POST", f"{chat.path}/shares")) == (503, "database_unavailable")
            # kagent has checks of its own to fall back on. A plain agent has none.
            status = 200 if backend == "kagent" else 503
            with within(1):
                assert alice.send("hi", contextId=chat.id).status_code == status
                assert alice.get(f"/api/sessions/agent/{AGENT}").status_code == status
            late = stack.enter_context(site.replica())
            for proxy in (site.proxy, late):
                ready = proxy.probe("/readyz")
                assert (ready.status_code, ready.json()["database"], proxy.metric("database_up")) == (200, "down", 0)
                assert writer.via(proxy).get(chat.path).status_code == 503
        eventually(lambda: all(writer.via(proxy).get(chat.path).is_success for proxy in (site.proxy, late)), 5)


def test_a_replica_that_is_cut_off_admits_nothing_revoked_meanwhile(postgres, kagents):
    site = next(iter(kagents.values()))
    alice = site.user("alice")
    chat = alice.chat()
    token = alice.share(chat, read_only=False)
    with Cable(postgres.port) as cable:
        flags = [flag.replace(f":{postgres.port}/", f":{cable.port}/") for flag in site.flags]
        with Proxy(*flags) as far:
            bob = site.user("bob").via(far).holding(token)
            with bob.stream("stream", bob.message("slow", contextId=chat.id)) as events:
                next(events)
                cable.plugged.clear()
                alice.revoke(chat, token)
                with site.backend_sees_nothing(), ThreadPoolExecutor() as pool:
                    read = pool.submit(bob.get, chat.path)
                    assert "error" in ends_within_a_second(events)
                    assert read.result().status_code == 503
            cable.plugged.set()
            assert eventually(lambda: {bob.get(chat.path).status_code} - {503}, 5) == {403}


def test_a_replica_that_was_paused_admits_nothing_revoked_meanwhile(site, alice, chat):
    token = alice.share(chat)
    bob = site.visitor(token)
    bob.data(chat.path)
    with site.backend_sees_nothing(), ThreadPoolExecutor() as pool:
        with site.second.paused():
            alice.revoke(chat, token)
            waiting = pool.submit(bob.get, chat.path)
            time.sleep(0.1)
        assert waiting.result().status_code == 403


def test_kill_9_under_load_loses_no_acknowledged_link_or_revocation(a2a):
    made, revoked, in_doubt = set(), set(), set()

    def work(owner):
        chat = owner.chat()
        with contextlib.suppress(httpx.TransportError):
            for number in itertools.count():
                made.add(link := (chat, owner.share(chat)))
                if number % 3 == 0:
                    in_doubt.add(link)
                    owner.revoke(*link)
                    revoked.add(link)

    with a2a.replica() as doomed, ThreadPoolExecutor(8) as pool:
        workers = [pool.submit(work, a2a.user("alice").via(doomed)) for _ in range(8)]
        eventually(lambda: len(revoked) >= 20)
        doomed.stop(signal.SIGKILL)
        [worker.result() for worker in workers]
    bob = a2a.user("bob")
    for links, status in [(made - in_doubt, 200), (revoked, 403)]:
        assert {bob.holding(token).get(chat.path).status_code for chat, token in links} == {status}


def descriptors(proxy):
    """Open files and sockets, without the connections that the proxy keeps to Postgres."""
    pooled = sum(proxy.metric(f'database_pool{{state="{state}"}}') for state in ("idle", "busy"))
    return len(os.listdir(f"/proc/{proxy.process.pid}/fd")) - pooled


def resident_mib(proxy):
    return int(Path(f"/proc/{proxy.process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") >> 20


def upload(proxy, sent, declared):
    client = socket.create_connection(("127.0.0.1", proxy.port), 10)
    head = f"POST / HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: {declared}\r\n\r\n"
    client.sendall(f'{head}{{"x": "{"a" * sent}'.encode())
    return client


def test_a_full_spool_is_named_and_vanished_clients_leave_nothing_behind(scripted, scripted_sites):
    site = scripted_sites["a2a"]
    scripted.answers({})
    with site.replica("--max-spool", "1MiB") as proxy:
        alice, before = site.nobody().via(proxy), descriptors(proxy)
        with site.backend_sees_nothing():
            with upload(proxy, 900_000, 1_000_000):
                eventually(lambda: proxy.metric("spool_bytes") > 800_000)
                assert refusal(alice.post_raw(f'{{"x": "{"a" * 500_000}"}}')) == (503, "spool_full")
            for _ in range(20):
                upload(proxy, 100_000, 200_000).close()
            eventually(lambda: proxy.metric("spool_bytes") == 0 and descriptors(proxy) <= before + 1)
        assert alice.post_raw(f'{{"x": "{"a" * 500_000}"}}').status_code == 200
        assert site.tap.only().complete


def test_a_client_that_does_not_read_holds_the_backend_back_and_not_memory(scripted, scripted_sites):
    sent, closed = [0], threading.Event()

    def flood(connection, _):
        connection.sendall(STREAM_HEAD)
        with contextlib.suppress(OSError):
            while sent[0] < 256:
                connection.sendall(b"data: %s\n\n" % (b"a" * (1 << 20)))
                sent[0] += 1
        closed.set()

    scripted.script, proxy = flood, scripted_sites["kagent"].proxy
    before = resident_mib(proxy)
    with socket.create_connection(("127.0.0.1", proxy.port), 10) as client:
        client.sendall(b"GET /stream HTTP/1.1\r\nHost: x\r\n\r\n")
        eventually(lambda: proxy.metric("open_streams") == 1)
        assert not closed.wait(1.5) and resident_mib(proxy) - before < 16
    assert closed.wait(10)
    eventually(lambda: proxy.metric("open_streams") == 0)


def test_sigterm_stops_accepting_finishes_what_runs_and_exits_when_idle(scripted, scripted_sites):
    started, finish = threading.Event(), threading.Event()

    def slow(connection, _):
        started.set()
        finish.wait(20)
        connection.sendall(STREAM_HEAD + b"done")

    site, scripted.script = scripted_sites["kagent"], slow
    with Proxy(*site.flags, grace="60s") as proxy, ThreadPoolExecutor() as pool:
        idle = socket.create_connection(("127.0.0.1", proxy.port))
        answer = pool.submit(proxy.http.get, "/slow")
        assert started.wait(10)
        proxy.process.terminate()
        eventually(lambda: not listens(proxy.port))
        assert proxy.probe("/readyz").status_code == 503
        with pytest.raises(subprocess.TimeoutExpired):
            proxy.process.wait(0.3)
        finish.set()
        assert answer.result().text == "done" and proxy.process.wait(5) == 0
        idle.close()


def test_a_request_that_outlasts_the_grace_is_cut_off(scripted, scripted_sites):
    scripted.script = lambda connection, _: (connection.sendall(STREAM_HEAD + b"data: 1\n\n"), connection.recv(1))
    with Proxy(*scripted_sites["kagent"].flags, grace="300ms") as proxy, proxy.http.stream("GET", "/forever") as answer:
        assert proxy.stop() == 0
        with pytest.raises(httpx.TransportError):
            answer.read()
