"""A backup is restored under a running proxy, so ids and the counter's values are used again."""

import subprocess
import time

import pytest

from support.changes import feed
from support.pages import lines, live
from support.processes import ROOT, eventually
from support.site import Site, refusal


@pytest.fixture
def site(postgres, sdk_agent):
    with Site("a2a", sdk_agent.url, postgres.new_database()) as site:
        yield site


@pytest.fixture
def backup(postgres, site, tmp_path):
    """Takes one, and returns what restores it."""

    def take():
        subprocess.run([postgres.bin / "pg_dump", "-Fc", "-f", tmp_path / "dump", site.database], check=True)
        restore = [postgres.bin / "pg_restore", "-d", site.database, tmp_path / "dump"]
        return lambda *how: subprocess.run([*restore, *(how or ["--clean", "--single-transaction"])], check=True)

    return take


def until_served(person, path):
    return eventually(lambda: {person.get(path).status_code} - {503}, 5).pop()


def test_no_cache_outlives_it(postgres, site, backup, alice, bob):
    hers, his = alice.chat("alice's secret"), bob.chat("bob's words")
    restore = backup()
    link = alice.link(hers, snapshot=True)
    carol, dave = (site.user(name).holding(link["token"]) for name in ("carol", "dave"))
    with feed(alice) as changes, live(carol) as events:
        assert "secret" in str([next(events), next(events)]) and lines(dave) and lines(dave)
        restore()
        # As long as a replica trusts its cache. A revocation waits that out, but pg_restore does not.
        time.sleep(0.25)
        assert until_served(dave, f"/share/{link['token']}/export.json") == 403
        new = bob.link(his, snapshot=True)
        assert new["id"] == link["id"]
        assert ("owner", "bob's words") in lines(site.user("erin").holding(new["token"]))
        assert list(events)[-1]["status"] in (403, 503) and list(changes) == []
    # dave's visits to alice's link were still to be counted.
    site.proxy.stop()
    visitors = postgres.sql("SELECT user_id FROM share_proxy.session_share_access", site.database)
    assert [name.partition("-")[0] for name in visitors.split()] == ["erin"]


def test_a_running_turn_is_not_written_into_the_turn_that_gets_its_id(site, backup, alice, bob):
    hers, his = alice.chat(), bob.chat()
    reader = site.user("carol").holding(bob.share(his))
    restore = backup()
    with alice.stream("stream", alice.message("slow", contextId=hers.id)) as events:
        task = next(events)["result"]["id"]
        restore()
        assert until_served(bob, his.path) == 200
        bob.say("after the restore", contextId=his.id)
        before = lines(reader)
        alice.result("cancel", {"id": task})
        list(events)
    site.proxy.stop()
    assert lines(reader.via(site.second)) == before and task not in str(bob.via(site.second).data(f"{his.path}/tasks"))


def test_half_a_restore_is_an_outage_and_not_an_empty_database(postgres, site, backup, alice, bob):
    chat = alice.chat()
    reader = bob.holding(alice.share(chat))
    restore = backup()
    postgres.sql("SET client_min_messages = error; DROP SCHEMA share_proxy CASCADE", site.database)
    for section in ("pre-data", "data", "post-data"):
        eventually(lambda: site.proxy.probe("/readyz").json()["database"] == "down")
        with site.backend_sees_nothing():
            assert refusal(reader.get(chat.path)) == (503, "database_unavailable")
        restore("--section", section)
    assert until_served(reader, chat.path) == 200
    assert bob.send("mine now", contextId=chat.id).status_code == 404


def test_a_backup_of_an_older_release_is_migrated(postgres, site, alice):
    drop, dump = "DROP SCHEMA share_proxy CASCADE", ROOT / "tests/releases/e074056/database.sql"
    subprocess.run(
        [postgres.bin / "psql", "-Xq1", site.database, "-c", drop, "-f", dump], check=True, capture_output=True
    )
    eventually(lambda: alice.get("/api/sessions").is_success, 5)
    assert lines(site.user("bob").holding(alice.share(alice.chat("hi"))))[0] == ("owner", "hi")


def test_a_restore_counts_as_an_outage_until_the_last_trigger_is_there(postgres, stand_in, tmp_path):
    with Site("kagent", stand_in.url, postgres.new_database()) as site:
        alice = site.user("alice")
        chat = alice.chat()
        bob = site.user("bob").holding(alice.share(chat))
        subprocess.run([postgres.bin / "pg_dump", "-Fc", "-f", tmp_path / "dump", site.database], check=True)
        steps = subprocess.check_output([postgres.bin / "pg_restore", "-l", tmp_path / "dump"], text=True).splitlines()
        last = next(at for at, step in enumerate(steps) if "TRIGGER share_proxy session_share revoked" in step)
        postgres.sql("DROP SCHEMA share_proxy CASCADE", site.database)
        for part, status in [(steps[:last] + steps[last + 1 :], 503), ([steps[last]], 200)]:
            (tmp_path / "steps").write_text("\n".join(part) + "\n")
            restore = ["-d", site.database, "-L", tmp_path / "steps", tmp_path / "dump"]
            subprocess.run([postgres.bin / "pg_restore", *restore], check=True)
            time.sleep(1.5)
            assert bob.get(chat.path).status_code == status
