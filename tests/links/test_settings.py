"""How an owner's settings are read, and how they change."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from support.site import refusal


@pytest.fixture
def site(a2a):
    return a2a


def lifetime(link):
    """In whole minutes."""
    if link["expires_at"] is None:
        return None
    return round((datetime.fromisoformat(link["expires_at"]) - datetime.now(UTC)) / timedelta(minutes=1))


@pytest.mark.parametrize(
    ("settings", "minutes"),
    [
        ({}, None),
        ({"ttl": 3600}, 60),
        ({"ttl": "3600"}, 60),
        ({"ttl": "90m"}, 90),
        ({"ttl": " 1h 30m "}, 90),
        ({"ttl": "1.5h"}, 90),
        ({"ttl": "7D"}, 7 * 1440),
        ({"ttl": "2 weeks"}, 14 * 1440),
        ({"ttl": "never"}, None),
        ({"audience": "public"}, 1440),
        ({"audience": "public", "ttl": None, "expires_at": None}, 1440),
        ({"audience": "public", "ttl": "2d"}, 2880),
    ],
    ids=str,
)
def test_times_are_taken_as_people_type_them(alice, chat, settings, minutes):
    assert lifetime(alice.link(chat, **settings)) == minutes


@pytest.mark.parametrize(
    "time",
    ["2099-01-01T05:30:00+05:30", "2098-12-31 16:00:00.000-08:00", "2099-01-01t00:00:00z", "2098-12-31T23:59:60Z"],
)
def test_an_expiry_may_have_any_offset(alice, chat, time):
    assert alice.link(chat, expires_at=time)["expires_at"] == "2099-01-01T00:00:00Z"


BAD = [
    *({"ttl": value} for value in (0, -5, "soon", "", "5M", True, [], 1e30, "9999999999y", "nan")),
    *({"expires_at": value} for value in ("2001-01-01T00:00:00Z", "2099-01-01T00:00:00", "tomorrow", 7)),
    {"ttl": 60, "expires_at": "2099-01-01T00:00:00Z"},
    *({"audience": value} for value in ("everyone", "listed", "org", None, 1)),
    *(
        {"allowed_users": value}
        for value in ([], "bob", [""], [7], ["a\0"], ["a@x.example, b@x.example"], [str(n) for n in range(201)])
    ),
    {"allowed_groups": ["dev"], "audience": "public"},
    *({"passcode": value} for value in ("", "abc", 123456, " spaced ", "x" * 129)),
    {"approvals": "nobody"},
    *({"label": value} for value in ("x" * 201, "a\nb", 7)),
    *({flag: "yes"} for flag in ("read_only", "allow_fork", "redact", "snapshot", "paused")),
    {"read_only": False, "redact": True},
    {"allow_fork": True, "redact": True},
    {"expires": "1h"},
    {"has_passcode": True},
    {"org": "acme"},
]


def test_each_bad_setting_is_named_and_changes_nothing(alice, chat):
    link = alice.link(chat)
    for settings in BAD:
        for method, path in [("POST", ""), ("PATCH", f"/{link['token']}")]:
            answer = alice.request(method, f"{chat.path}/shares{path}", json=settings)
            assert refusal(answer) == (400, "invalid_setting"), settings
            assert next(iter(settings)) in answer.json()["error"], settings
    twice = alice.post_raw(b'{"read_only": true, "read_only": false}', f"{chat.path}/shares")
    assert "read_only" in twice.json()["error"]
    assert alice.data(f"{chat.path}/shares") == [link]


def test_the_operator_sets_a_default_and_a_cap(site, alice, chat):
    with site.replica("--default-ttl", "2d", "--max-ttl", "7d") as proxy:
        alice = alice.via(proxy)
        lifetimes = [lifetime(alice.link(chat, **given)) for given in ({}, {"ttl": "7d"}, {"audience": "public"})]
        assert lifetimes == [2880, 7 * 1440, 1440]
        token = alice.share(chat)
        for settings in ({"ttl": "8d"}, {"ttl": "never"}):
            for method, path in [("POST", ""), ("PATCH", f"/{token}")]:
                answer = alice.request(method, f"{chat.path}/shares{path}", json=settings)
                assert answer.status_code == 400 and "within 7days" in answer.json()["error"]
    with site.replica("--max-ttl", "1h") as proxy:
        assert lifetime(alice.via(proxy).link(chat)) == 60


def test_a_change_touches_only_what_it_names(alice, chat):
    link = alice.link(chat, read_only=False, ttl="7d", allowed_users=["bob"], passcode="sesame", label="for bob")
    token = link["token"]
    assert alice.change(chat, token, paused=True) == link | {"paused": True}
    opened = alice.change(chat, token, audience="public", passcode=None, label=None)
    assert (opened["allowed_users"], opened["has_passcode"], opened["label"]) == ([], False, None)
    assert lifetime(opened) == 1440
    redacted = alice.change(chat, token, redact=True)
    assert (redacted["read_only"], redacted["allow_fork"]) == (True, False)
    assert "snapshot" in alice.request("PATCH", f"{chat.path}/shares/{token}", json={"snapshot": True}).json()["error"]


def test_changes_made_at_once_all_hold(site, alice, chat):
    token = alice.share(chat, read_only=False)
    changes = [{"paused": True}, {"read_only": True}, {"allow_fork": False}, {"approvals": "owner"}, {"label": "x"}]
    owners = [alice, alice.via(site.second)] * 3
    with ThreadPoolExecutor(5) as pool:
        list(pool.map(lambda owner, change: owner.change(chat, token, **change), owners, changes))
    [link] = alice.data(f"{chat.path}/shares")
    assert all(change.items() <= link.items() for change in changes)


def test_only_the_owner_changes_a_link(bob, chat, reader):
    token = reader.headers["X-Share-Token"]
    for person in (bob, reader):
        assert person.request("PATCH", f"{chat.path}/shares/{token}", json={"read_only": False}).status_code == 404
    assert reader.data(chat.path)["read_only"] is True


def test_making_links_is_limited_for_each_user_across_replicas(site, alice, bob, chat):
    with site.replica("--link-rate", "3/h") as first, site.replica("--link-rate", "3/h") as second:
        for proxy in (first, second, first):
            alice.via(proxy).link(chat)
        answer = alice.via(second).request("POST", f"{chat.path}/shares")
        assert refusal(answer) == (429, "rate_limited") and 3500 < int(answer.headers["Retry-After"]) <= 3600
        bob.via(second).link(bob.chat())
        path = f"{chat.path}/shares/{alice.data(f'{chat.path}/shares')[0]['token']}"
        changes = [*({"label": str(number)} for number in range(4)), {"paused": True}]
        statuses = [alice.via(first).request("PATCH", path, json=change).status_code for change in changes]
        assert statuses == [200, 200, 200, 429, 200]
        assert alice.via(second).data(f"{chat.path}/shares", "DELETE") == {"revoked": 3}
