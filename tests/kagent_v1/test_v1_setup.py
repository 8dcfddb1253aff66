"""Setting the proxy up for kagent 1.x: `check`, `links purge`, logins, and flags that do not fit."""

import pytest

from support import site
from support.kagent_v1 import ISSUER, Client, Controller, refusal
from support.kagent_v1_site import Front, identity_flags, reading
from support.logins import Issuer, bearer, unsigned
from support.pages import lines
from support.processes import eventually, run

KINDS = ["a2a", "kagent", "kagent-v1"]


def check(kind, url, *flags):
    """Whether it passed, and its line about the backend."""
    status, output = run("check", "--backend", kind, "--upstream", url, *flags)
    return status == 0, next(line for line in output.splitlines() if " backend: " in line)


def test_check_names_the_right_backend_for_kagent_1(front):
    for kind in ("a2a", "kagent"):
        passed, line = check(kind, front.controller.url)
        assert not passed and "Give --backend kagent-v1" in line
    passed, line = check("kagent-v1", front.controller.url, *identity_flags(front.controller))
    assert passed and "experimental" in line


@pytest.mark.parametrize("kind", KINDS)
def test_check_tells_the_other_backends_apart(stand_in, sdk_agent, kind):
    passed, line = check(kind, stand_in.url)
    assert passed if kind == "kagent" else not passed and "Give --backend kagent." in line, line
    passed, line = check(kind, sdk_agent.url)
    assert passed if kind == "a2a" else not passed and "--backend" in line, line


def test_check_through_shares_a_session_and_leaves_none(front):
    passed, line = check("kagent-v1", front.controller.url, "--through", front.proxy.url, *front.flags[4:])
    assert passed and "shared, opened read-only, revoked and deleted" in line, line
    assert front.controller.client("share-proxy-check").sessions() == []


def test_purge_revokes_only_links_whose_session_is_gone_and_only_when_told(front, alice, reader, chat):
    gone = alice.chat()
    lost = front.visitor(alice.share(gone))
    alice.over("grpc").call("DeleteSession", sessionId=gone.id)
    status, output = run("links", "purge", *front.flags)
    assert status == 0 and gone.id in output and chat.id not in output
    eventually(lambda: lost.get(gone.path).status_code == 404)
    # A backend that cannot be asked has lost nothing.
    for kind, upstream in [("kagent", front.controller.url), ("kagent-v1", "http://127.0.0.1:1")]:
        flags = ["--backend", kind, "--upstream", upstream, "--database-url", front.database]
        assert run("links", "purge", "--yes", *flags)[0] == 1
    assert site.refusal(lost.get(gone.path)) == (404, "session_gone")
    assert run("links", "purge", "--yes", *front.flags)[0] == 0
    assert site.refusal(lost.get(gone.path)) == (403, "invalid_token")
    reader.reads(chat)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--agent-access enforce", "--agent-access enforce is not offered"),
        ("--share-tools *", "--share-tools is not offered"),
        ("--kagent-ui-url https://kagent.example", "--kagent-ui-url is not offered"),
        ("--upstream-token-file /token", "--upstream-token-file is not offered"),
        ("--kagent-issuer https://a.example", "--kagent-issuer needs --auth trusted-jwt"),
        ("--other-routes closed", "no effect without --backend a2a"),
        ("--auth jwt --jwt-issuer https://a.example --jwt-audience a --kagent-issuer https://b.example", "namesakes"),
    ],
)
def test_flags_that_do_not_fit_are_refused_at_the_start(flags, words):
    status, output = run("serve", "--backend", "kagent-v1", "--upstream", "http://127.0.0.1:1", *flags.split())
    assert status != 0 and words in output


@pytest.fixture(scope="module")
def trusting():
    with Controller("trusted-proxy") as controller:
        yield controller


@pytest.mark.stand_in
def test_without_the_issuer_no_link_is_made_and_the_flag_is_named(postgres, trusting):
    passed, line = check("kagent-v1", trusting.url, "--auth", "trusted-jwt")
    assert not passed and "--kagent-issuer" in line
    passed, line = check("kagent-v1", trusting.url)
    assert not passed and "--auth trusted-jwt" in line
    with Front(trusting, postgres.new_database(), identity=["--auth", "trusted-jwt"]) as front:
        alice = front.user("alice")
        got = alice.request("POST", f"{alice.chat().path}/shares")
        assert site.refusal(got) == (502, "identity_ignored") and "--kagent-issuer" in got.text


@pytest.mark.stand_in
def test_both_must_name_users_by_the_same_claim(postgres):
    login = bearer(unsigned(sub="7", email="alice@example.com", iss=ISSUER))
    with (
        Controller("trusted-proxy", "--user-id-claim", "email") as controller,
        Front(controller, postgres.new_database()) as front,
        front.replica("--user-claim", "email") as agreeing,
    ):
        alice = front.nobody().sending(login)
        chat = alice.chat()
        got = alice.request("POST", f"{chat.path}/shares")
        assert site.refusal(got) == (502, "identity_mismatch") and "--user-claim" in got.text
        bob = front.nobody().sending(bearer(unsigned(sub="8", email="bob@example.com", iss=ISSUER)))
        bob.via(agreeing).holding(alice.via(agreeing).share(chat)).reads(chat)


@pytest.mark.stand_in
def test_with_verified_bearers_users_and_agents_get_in_and_the_proxys_own_bearer_does_not(postgres, trusting):
    with Issuer("kagent") as users, Issuer("runtime") as agents:
        identity = ["--auth", "jwt", "--jwt-issuer", users.url, "--jwt-audience", "kagent"]
        of_agents = ["--agent-issuer", agents.url, "--agent-audience", "runtime", "--agent-namespace", "kagent"]
        with Front(trusting, postgres.new_database(), identity=identity) as front, front.replica(*of_agents) as proxy:
            alice, bob = (front.nobody().sending(users.login(name)) for name in ("alice", "bob"))
            chat = alice.chat()
            writer = bob.holding(alice.share(chat, read_only=False))
            with trusting.watching() as calls:
                writer.over("grpc").send("From Bob", chat.id)
            assert ("bob", "From Bob") in lines(writer)
            [lent] = calls[-1]["headers"]["authorization"]
            alice.sending({"Authorization": lent}).refused(reading(chat), "UNAUTHENTICATED")

            with trusting.watching() as calls:
                alice.data(f"/share/sessions/{chat.id}/messages", "POST", 202, json={"text": "From the page"})
            assert {call["headers"]["authorization"][0] for call in calls} == {lent}

            login = agents.login("actor")
            with front.backend_sees_nothing():
                assert refusal(Client(front.proxy.url, login).call, "GetCurrentUser").status == "UNAUTHENTICATED"
            with trusting.watching() as calls:
                Client(proxy.url, login).call("GetCurrentUser")
            assert calls[-1]["headers"]["authorization"] == [login["Authorization"]]


@pytest.mark.stand_in
def test_the_bearer_that_an_agent_gets_in_a_visitors_turn_manages_no_link(postgres, trusting):
    with Front(trusting, postgres.new_database()) as front:
        alice = front.user("alice")
        chat = alice.chat()
        writer = front.user("bob").holding(alice.share(chat, read_only=False))
        with trusting.watching() as calls:
            writer.over("grpc").send("From Bob", chat.id)
        agent = front.nobody().sending({"Authorization": calls[-1]["headers"]["authorization"][0]})
        agent.reads(chat)
        assert [agent.request(method, f"{chat.path}/shares").status_code for method in ("POST", "GET")] == [404, 404]
        assert agent.get("/api/shares").status_code == 401
        assert len(alice.data(f"{chat.path}/shares")) == 1


@pytest.mark.stand_in
def test_with_a_user_header_of_its_own_nobody_can_name_another_to_kagent(postgres):
    flags = ["--user-header", "X-Forwarded-User"]
    with Controller("insecure") as controller, Front(controller, postgres.new_database(), *flags) as front:
        alice = front.nobody().sending({"X-Forwarded-User": "alice", "X-User-Id": "alice"})
        chat = alice.chat()
        alice.reads(chat)
        alice.sending({"X-Forwarded-User": "bob"}).refused(reading(chat), "INVALID_ARGUMENT", "must name the caller")


@pytest.mark.stand_in
def test_without_login_everyone_is_kagents_default_user_and_guests_have_their_port(postgres):
    flags = ["--default-user", "admin@kagent.dev", "--allow-guests", "--guest-listen", "127.0.0.1:0"]
    with Controller("insecure") as controller, Front(controller, postgres.new_database(), *flags) as front:
        token = front.nobody().share(front.nobody().chat("From the admin"), audience="public")
        assert "From the admin" in front.proxy.http.get(f"{front.proxy.guest_url}/share/{token}/export.md").text
        for binding in ("grpc", "grpc-web"):
            with front.backend_sees_nothing():
                refusal(Client(front.proxy.guest_url, binding=binding).holding(token).sessions)
