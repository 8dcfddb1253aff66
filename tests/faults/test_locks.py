"""Postgres answers, but holds our statements up."""

import contextlib
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.changes import feed
from support.processes import ROOT, PgBouncer, Proxy, at_port, eventually, run
from support.site import Site, refusal


def connections(postgres, url):
    name = url.rpartition("/")[2]
    ours = f"datname = '{name}' AND backend_type = 'client backend' AND application_name <> 'psql'"
    return int(postgres.sql(f"SELECT count(*) FROM pg_stat_activity WHERE {ours}"))


def crowd(site, postgres, url, seconds, meanwhile):
    """Eight people keep making links. Returns their refusals and the most connections that were seen."""
    people = [(alice, alice.chat()) for alice in (site.user("alice") for _ in range(8))]
    [alice.share(chat) for alice, chat in people]

    def work(person):
        alice, chat = person
        refusals = set()
        while time.monotonic() < end:
            refusals.add(refusal(alice.request("POST", f"{chat.path}/shares")))
        return refusals

    with meanwhile, ThreadPoolExecutor(8) as pool:
        end, most = time.monotonic() + seconds, 0
        results = pool.map(work, people)
        while time.monotonic() < end:
            most = max(most, connections(postgres, url))
            # Owners go on, though the guard of a new session has to be looked up.
            owner = site.user("owner")
            assert owner.data(owner.chat().path)["session"]
        return set().union(*results), most


@pytest.mark.parametrize("pooled", [False, True], ids=["direct", "pgbouncer"])
def test_a_held_lock_takes_nine_connections_and_a_503_leaves_nothing(postgres, stand_in, pooled):
    url = postgres.new_database()
    with (
        PgBouncer(postgres) as bouncer,
        Site("kagent", stand_in.url, at_port(url, bouncer.port) if pooled else url) as site,
    ):
        lock = postgres.transaction("LOCK share_proxy.session_share", url)
        refusals, most = crowd(site, postgres, url, 7, lock)
        assert refusals == {(503, "database_unavailable")} and 8 <= most <= 9
        alice = site.user("alice")
        alice.share(alice.chat())
        assert postgres.sql("SELECT count(*) FROM share_proxy.session_share", url) == "9"


@contextlib.contextmanager
def standby_missing(postgres):
    postgres.set("synchronous_standby_names", "absent")
    yield
    postgres.set("synchronous_standby_names", "")


def test_commits_that_hang_take_nine_connections_and_are_called_unknown(own_postgres, stand_in):
    url = own_postgres.new_database()
    with Site("kagent", stand_in.url, url) as site:
        alice = site.user("alice")
        chat = alice.chat()
        token = alice.share(chat)
        with standby_missing(own_postgres):
            assert refusal(alice.request("DELETE", f"{chat.path}/shares/{token}")) == (503, "outcome_unknown")
            # A second try is not told that all is well, as no standby has the revocation.
            assert alice.request("DELETE", f"{chat.path}/shares/{token}").status_code == 503
        eventually(lambda: site.user("bob").holding(token).get(chat.path).status_code == 403)
        refusals, most = crowd(site, own_postgres, url, 7, standby_missing(own_postgres))
        assert {status for status, _ in refusals} == {503} and 8 <= most <= 9
        assert alice.share(chat)


def test_a_change_that_a_frozen_server_wakes_up_to_is_not_made(own_postgres, stand_in):
    url = own_postgres.new_database()
    with Site("kagent", stand_in.url, url) as site, ThreadPoolExecutor() as pool:
        alice = site.user("alice")
        chat = alice.chat()
        token = alice.share(chat)
        with contextlib.ExitStack() as lock:
            lock.enter_context(own_postgres.transaction("LOCK share_proxy.ended_link", url))
            revoking = pool.submit(alice.request, "DELETE", f"{chat.path}/shares/{token}")
            pid = eventually(lambda: own_postgres.sql("SELECT pid FROM pg_locks WHERE NOT granted"))
            subprocess.run(["kill", "-STOP", pid], check=True)
        try:
            assert refusal(revoking.result()) == (503, "database_unavailable")
        finally:
            subprocess.run(["kill", "-CONT", pid], check=True)
        assert site.user("bob").holding(token).get(chat.path).status_code == 200
        alice.revoke(chat, token)


def test_a_message_that_was_delivered_is_not_said_to_have_failed(own_postgres, sdk_agent):
    with Site("a2a", sdk_agent.url, own_postgres.new_database()) as site, ThreadPoolExecutor() as pool:
        alice = site.user("alice")
        chat = alice.chat()
        bob = site.user("bob").holding(alice.share(chat, read_only=False))
        site.tap.clear()
        sending = pool.submit(bob.send, "slow", contextId=chat.id)
        eventually(site.tap.forwarded)
        with own_postgres.frozen():
            assert refusal(sending.result()) == (503, "outcome_unknown")


def test_a_migration_gives_way_to_a_backup(postgres, stand_in):
    url = postgres.new_database()
    dump = ROOT / "tests/releases/e074056/database.sql"
    subprocess.run([postgres.bin / "psql", "-Xq", url, "-f", dump], check=True, capture_output=True)
    flags = ["--backend", "kagent", "--upstream", stand_in.url, "--database-url", url]
    with ThreadPoolExecutor() as pool:
        # As pg_dump does, for as long as it runs.
        with postgres.transaction("LOCK share_proxy.session_share IN ACCESS SHARE MODE", url):
            assert "warn  database: it answers, but someone holds a lock" in run("check", *flags)[1]
            starting, end = pool.submit(Proxy, *flags), time.monotonic() + 7
            while time.monotonic() < end:
                assert (
                    postgres.sql("SET lock_timeout = '1s'; SELECT count(*) > 0 FROM share_proxy.session_share", url)
                    == "t"
                )
            assert not starting.done()
        with starting.result() as proxy:
            assert proxy.probe("/readyz").json()["database"] == "up"
            assert proxy.events("a migration is waiting for a lock that someone else holds")


def test_a_change_that_commits_after_a_later_one_is_not_skipped(postgres, stand_in):
    url = postgres.new_database()
    with Site("kagent", stand_in.url, url) as site:
        alice = site.user("alice")
        chat = alice.chat()
        first = alice.link(chat)["id"]
        # As a replica's revocation is, between its statement and its commit.
        revocation = (
            "INSERT INTO share_proxy.audit (at, action, owner, link_id, concerns) "
            f"VALUES (now() - interval '1 minute', 'revoked', '{alice.name}', {first}, '{{}}')"
        )
        with feed(alice) as listening:
            with postgres.transaction(revocation, url):
                second = alice.link(chat)["id"]
                last, *what = next(listening)
                assert what == ["link_created", second]
            assert next(listening)[1:] == ("link_revoked", first)
        with feed(alice.sending({"Last-Event-ID": str(last)})) as resumed:
            third = alice.link(chat)["id"]
            assert [next(resumed)[1:], next(resumed)[1:]] == [("link_revoked", first), ("link_created", third)]
