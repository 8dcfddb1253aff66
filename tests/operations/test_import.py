"""`share-proxy import kagent` takes over the links that kagent 0.10 made."""

import secrets
import subprocess

import pytest

from support.processes import BINARY
from support.scripted import response
from support.site import AGENT, Site, refusal

# The columns that are read, with kagent 0.10's types.
TABLES = """
CREATE TABLE session (id text, user_id text, agent_id text, created_at timestamptz, PRIMARY KEY (id, user_id));
CREATE TABLE session_share (id bigserial PRIMARY KEY, token text UNIQUE, session_id text, user_id text,
                            read_only boolean, created_at timestamp DEFAULT '2026-01-02 03:04:05');
CREATE TABLE task (id text, session_id text);
CREATE TABLE session_share_access (user_id text, share_id bigint, accessed_at timestamp DEFAULT now());
"""


@pytest.fixture
def site(postgres, stand_in):
    """Sharing one database with kagent, as operators will."""
    with Site("kagent", stand_in.url, postgres.new_database()) as site:
        postgres.sql(TABLES, site.database)
        yield site


@pytest.fixture
def kagents_link(postgres, site):
    def make(owner, chat, read_only=True, visitor=None, database=site.database):
        token, created = secrets.token_hex(24), owner.data(chat.path)["session"]["created_at"]
        sql = f"""
            INSERT INTO session VALUES ('{chat.id}', '{owner.name}', 'kagent__NS__my_agent', '{created}')
            ON CONFLICT DO NOTHING;
            INSERT INTO session_share (token, session_id, user_id, read_only)
            VALUES ('{token}', '{chat.id}', '{owner.name}', {read_only});
        """
        if visitor:
            sql += f"INSERT INTO session_share_access VALUES ('{visitor.name}', lastval())"
        postgres.sql(sql, database)
        return token

    return make


def run_import(database, *flags, status=0):
    run = subprocess.run(
        [BINARY, "import", "kagent", "--database-url", database, *flags], capture_output=True, text=True
    )
    assert run.returncode == status, run.stderr
    return (run.stdout + run.stderr).splitlines()


def test_links_that_were_sent_keep_working(site, alice, bob, chat, kagents_link):
    read_only, read_write = kagents_link(alice, chat, visitor=bob), kagents_link(alice, chat, read_only=False)
    assert refusal(bob.holding(read_only).get(chat.path)) == (403, "invalid_token")
    assert run_import(site.database) == ["2 links imported", "1 visits copied"]

    assert [(entry["id"], entry["share_token"]) for entry in bob.sidebar()] == [(chat.id, read_only)]
    links = [(link["created_at"][:10], link["access_count"]) for link in alice.data(f"{chat.path}/shares")]
    assert links == [("2026-01-02", 0), ("2026-01-02", 1)]
    assert bob.holding(read_only).data(chat.path)["read_only"] is True
    assert bob.holding(read_write).send("hi", contextId=chat.id).status_code == 200
    with site.backend_sees_nothing():
        assert refusal(bob.rpc("get", {"id": chat.task})) == (404, "not_found")


def test_running_again_adds_new_links_and_never_revives_a_revoked_one(site, alice, bob, chat, kagents_link):
    revoked, kept = kagents_link(alice, chat, visitor=bob), kagents_link(alice, chat)
    run_import(site.database)
    alice.revoke(chat, revoked)
    later = kagents_link(alice, chat)
    assert run_import(site.database) == ["1 links imported", "2 links were imported before, and stay as they are here"]
    assert bob.sidebar() == []
    assert [bob.holding(token).get(chat.path).status_code for token in (revoked, kept, later)] == [403, 200, 200]


def test_a_link_that_kagent_dropped_is_reported_and_pruned_on_request(postgres, site, alice, bob, chat, kagents_link):
    dropped, ours = bob.holding(kagents_link(alice, chat)), bob.holding(alice.share(chat))
    run_import(site.database)
    postgres.sql("DELETE FROM session_share", site.database)
    assert "--prune" in run_import(site.database)[1]
    assert dropped.get(chat.path).status_code == 200
    assert run_import(site.database, "--prune")[1] == "1 links revoked, as kagent no longer has them"
    assert [person.get(chat.path).status_code for person in (dropped, ours)] == [403, 200]


def test_what_cannot_be_imported_is_counted(postgres, site, alice, bob, chat, kagents_link):
    theirs = postgres.new_database()
    assert "--kagent-database-url" in run_import(site.database, "--kagent-database-url", theirs, status=1)[0]
    postgres.sql(TABLES, theirs)
    bob.data("/api/sessions", "POST", 201, json={"id": chat.id, "agent_ref": AGENT})
    kagents_link(alice, chat, database=theirs)
    second_holders = kagents_link(bob, chat, database=theirs)
    many = "SELECT md5(n::text) || repeat('0', 16), 'gone', 'alice', true FROM generate_series(1, 1200) n"
    postgres.sql(f"INSERT INTO session_share (token, session_id, user_id, read_only) {many}", theirs)
    counts = [line.split()[0] for line in run_import(site.database, "--kagent-database-url", theirs)]
    assert counts == ["1", "1200", "1"]
    assert refusal(bob.holding(second_holders).get(chat.path)) == (403, "invalid_token")


def test_kagents_own_shared_entries_do_not_show_in_the_sidebar(scripted_sites, scripted):
    listed = [{"id": "theirs", "share_token": "0" * 48, "share_read_only": True}, {"id": "own"}]
    scripted.script = lambda connection, _: connection.sendall(response({"error": False, "data": listed}))
    assert scripted_sites["kagent"].user("bob").sidebar() == [
        {"id": "own", "share_token": None, "share_read_only": None}
    ]
