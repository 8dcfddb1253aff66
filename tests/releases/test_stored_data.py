"""What a release stored opens, whole, in this one."""

import pytest

from releases import recorded
from support.processes import ROOT, eventually

SUBJECTS = ["lists", "audiences", "settings", "passcodes", "ended", "pages", "guards", "grants", "turns", "imports"]
# Where this release answers otherwise on purpose: a redacted link does not name its session, owner or tasks.
EXCEPTIONS = {
    "e074056": {
        "lists": [f"kagent: received page links.body.data[0].{field}" for field in ("session_id", "user_id")],
        "pages": [f"kagent: redact.body.turns[{turn}].id" for turn in (0, 1)],
    }
}


@pytest.fixture(scope="module", params=recorded.RELEASES)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def replayed(postgres, release):
    """Each recorded request with the present answer. They are asked once and in order, as some change the data."""
    database = recorded.load_database(postgres, release)
    with recorded.load_backend(release) as backend, recorded.both_backends(backend, database) as sites:
        questions = recorded.read(release, "answers.json")["requests"]
        return [(question, recorded.ask(sites, question["request"])) for question in questions]


@pytest.fixture
def database(postgres, release):
    return recorded.load_database(postgres, release)


def differences(old, new, place=""):
    """By place. New fields do not count."""
    if isinstance(old, dict) and isinstance(new, dict):
        members = [(old[key], new.get(key, ...), f"{place}.{key}") for key in old]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        members = [(item, new[index], f"{place}[{index}]") for index, item in enumerate(old)]
    else:
        return {} if (old, type(old)) == (new, type(new)) else {place: (old, new)}
    return {place: values for member in members for place, values in differences(*member).items()}


def wait_for_a_sweep(postgres, database):
    """A whole one lies between two removals."""
    for _ in range(2):
        postgres.sql("INSERT INTO share_proxy.rate_window (key, hits, ends_at) VALUES ('over', 1, 'epoch')", database)
        eventually(lambda: not postgres.sql("SELECT 1 FROM share_proxy.rate_window WHERE key = 'over'", database))


def test_every_recorded_subject_is_checked():
    answers = [recorded.read(release, "answers.json") for release in recorded.RELEASES]
    assert {question["subject"] for each in answers for question in each["requests"]} == set(SUBJECTS)


def test_no_released_migration_is_edited(release):
    released = recorded.read(release, "migrations.json")
    first = sorted((ROOT / "sql").iterdir())[: len(released)]
    assert {f"sql/{path.name}": recorded.checksum(path.read_text()) for path in first} == released


def test_every_row_outlasts_the_migrations_and_a_sweep(postgres, release, database):
    before = recorded.rows(postgres, database)
    with recorded.load_backend(release) as backend, recorded.both_backends(backend, database):
        wait_for_a_sweep(postgres, database)
    after = recorded.rows(postgres, database)
    assert len(after["migration"]) == len(list((ROOT / "sql").iterdir()))
    assert after["access_epoch"][0]["value"] >= before.pop("access_epoch")[0]["value"]
    for table, rows in before.items():
        in_old_columns = [{column: row[column] for column in rows[0]} for row in after[table]]
        assert [row for row in rows if row not in in_old_columns] == [], table


@pytest.mark.parametrize("subject", SUBJECTS)
def test_every_request_gets_the_answer_that_the_release_gave(release, replayed, subject):
    asked = {
        question["name"]: (question["answer"], now) for question, now in replayed if question["subject"] == subject
    }
    changed = {place: values for name in asked for place, values in differences(*asked[name], name).items()}
    assert list(changed) == EXCEPTIONS.get(release, {}).get(subject, []), changed


def test_the_operator_sees_the_same_links(release, database):
    assert differences(recorded.read(release, "answers.json")["links list"], recorded.listed_links(database)) == {}


def test_importing_again_revives_no_link_that_the_release_revoked(postgres, release, database):
    before = recorded.listed_links(database)
    recorded.import_links(postgres, database, (recorded.FOLDER / release / "kagent.sql").read_text())
    assert recorded.listed_links(database) == before


def test_a_fork_that_the_release_left_half_made_is_removed_when_it_is_due(postgres, release, database):
    [fork] = recorded.rows(postgres, database)["unfinished_fork"]
    postgres.sql("UPDATE share_proxy.unfinished_fork SET remove_at = now()", database)
    with recorded.load_backend(release) as backend, recorded.both_backends(backend, database):
        eventually(lambda: not recorded.rows(postgres, database)["unfinished_fork"])
    assert backend.deleted == {(fork["session_id"], fork["user_id"])}
