"""A change evicts what it touched from every replica's cache, and everything where that is in doubt."""

import hashlib
import secrets
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.processes import eventually
from support.site import Site, refusal

MISSES = 'cache_lookups_total{cache="links",result="miss"}'
LEASE = 0.26


@pytest.fixture(scope="module")
def site(postgres, stand_in):
    with Site("kagent", stand_in.url, postgres.new_database()) as site:
        yield site


def slot(token):
    return int.from_bytes(hashlib.sha256(f"link {token}".encode()).digest()[:2]) >> 2


@pytest.fixture
def tokens(site, alice, chat):
    """Two that are evicted apart, and that the second replica has in its cache."""
    tokens = [alice.share(chat)]
    tokens.append(next(token for token in iter(lambda: alice.share(chat), None) if slot(token) != slot(tokens[0])))
    for token in tokens:
        site.visitor(token).data(chat.path)
    return tokens


def misses(site, chat, token):
    before = site.second.metric(MISSES)
    site.visitor(token).data(chat.path)
    return site.second.metric(MISSES) - before


def test_a_revocation_evicts_its_own_link_and_no_other(postgres, site, alice, chat, tokens):
    alice.revoke(chat, tokens[0])
    assert misses(site, chat, tokens[1]) == 0
    with site.backend_sees_nothing():
        assert refusal(site.visitor(tokens[0]).get(chat.path)) == (403, "invalid_token")
    newest = "SELECT slot FROM share_proxy.access_change JOIN share_proxy.access_epoch ON epoch = value"
    assert postgres.sql(newest, site.database) == str(slot(tokens[0]))


def test_one_transaction_evicts_each_link_that_it_touched(postgres, site, chat, tokens):
    pause = "UPDATE share_proxy.session_share SET paused = TRUE WHERE token = '{}';".format
    # What a savepoint took back must not count as logged.
    undone = f"SAVEPOINT trial; {pause(tokens[0])} ROLLBACK TO trial;"
    postgres.sql(f"BEGIN; {undone} {pause(tokens[0])} {pause(tokens[1])} COMMIT", site.database)
    time.sleep(LEASE)
    with site.backend_sees_nothing():
        assert [refusal(site.visitor(token).get(chat.path)) for token in tokens] == [(403, "link_paused")] * 2


@pytest.mark.parametrize(
    "doubt",
    [
        "DELETE FROM share_proxy.access_change",
        "UPDATE share_proxy.access_change SET slot = 16384 + slot",
        "UPDATE share_proxy.access_epoch SET value = value + 1",
    ],
    ids=["a gap in the log", "a slot that is none", "a counter raised by hand"],
)
def test_a_change_that_the_log_does_not_explain_evicts_everything(postgres, site, chat, tokens, doubt):
    assert misses(site, chat, tokens[1]) == 0
    postgres.sql(f"DELETE FROM share_proxy.session_share WHERE token = '{tokens[0]}'; {doubt}", site.database)
    time.sleep(LEASE)
    with site.backend_sees_nothing():
        assert refusal(site.visitor(tokens[0]).get(chat.path)) == (403, "invalid_token")
    assert misses(site, chat, tokens[1]) == 1


def test_a_replica_that_has_missed_more_than_the_log_keeps_evicts_everything(postgres, site, chat, tokens):
    others = "INSERT INTO share_proxy.agent_owner VALUES ('ns/' || gen_random_uuid(), 'carol'); COMMIT;"
    with site.second.paused():
        postgres.sql(f"DELETE FROM share_proxy.session_share WHERE token = '{tokens[0]}'", site.database)
        postgres.sql(f"DO $$ BEGIN FOR n IN 1..1000 LOOP {others} END LOOP; END $$", site.database)
        time.sleep(LEASE)
    assert postgres.sql("SELECT count(*) FROM share_proxy.access_change", site.database) == "1000"
    visitor = site.visitor(tokens[0])
    with site.backend_sees_nothing():
        answer = eventually(lambda: (answer := visitor.get(chat.path)).status_code != 503 and [answer])[0]
    assert refusal(answer) == (403, "invalid_token")


def test_emptying_the_table_evicts_every_link(postgres, site, chat, tokens):
    postgres.sql("TRUNCATE share_proxy.session_share CASCADE", site.database)
    time.sleep(LEASE)
    with site.backend_sees_nothing():
        assert [refusal(site.visitor(token).get(chat.path)) for token in tokens] == [(403, "invalid_token")] * 2


def test_unknown_tokens_that_come_together_share_their_statements(postgres, site, chat):
    visitors = [site.visitor(secrets.token_hex(24)) for _ in range(40)]
    before = site.second.metric("database_statements_total"), site.second.metric(MISSES)
    with ThreadPoolExecutor(len(visitors)) as pool:
        with postgres.transaction("LOCK share_proxy.ended_link", site.database):
            answers = [pool.submit(visitor.get, chat.path) for visitor in visitors]
            eventually(lambda: site.second.metric(MISSES) == before[1] + len(visitors))
        assert {refusal(answer.result()) for answer in answers} == {(403, "invalid_token")}
    assert site.second.metric("database_statements_total") - before[0] < len(visitors)


def test_releasing_a_task_alone_evicts_it(a2a):
    alice, admin = a2a.user("alice"), a2a.user("admin", groups=["auditors"])
    chat = alice.chat()
    visitor = a2a.visitor(alice.share(chat))

    def asks_the_agent_whose_it_is():
        a2a.tap.clear()
        visitor.result("get", {"id": chat.task})
        return any(request.is_lookup() and chat.task.encode() in request.body for request in a2a.tap.requests)

    assert not asks_the_agent_whose_it_is()
    admin.data(f"/api/shares/claims/{chat.task}", "DELETE")
    assert asks_the_agent_whose_it_is()
