"""Who a caller is, in each --auth mode."""

import base64
import time

import jwt
import pytest
import trustme

from support.kagent import Kagent
from support.logins import KINDS, Issuer, bearer, trusted_login, unsigned
from support.processes import Proxy, eventually
from support.scripted import response
from support.site import AGENT, Chat, Site, refusal

ME = "/share/api/me"
ACCOUNT = "system:serviceaccount:kagent:my-agent"
AS_AGENT = {"X-Agent-Name": "kagent__NS__my_agent"}


@pytest.fixture(scope="module")
def users():
    with Issuer("share-proxy") as issuer:
        yield issuer


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Like Kubernetes: its keys are behind its own certificate authority and a bearer."""
    authority, files = trustme.CA(), tmp_path_factory.mktemp("cluster")
    authority.cert_pem.write_to_path(files / "ca.crt")
    (files / "token").write_text("our-own\n")
    with Issuer("kagent", authority.issue_cert("127.0.0.1"), wants_token="our-own") as issuer:
        issuer.flags = ["--agent-issuer", issuer.url, "--issuer-ca-file", files / "ca.crt"]
        issuer.flags += ["--agent-jwks-token-file", files / "token", "--agent-namespace", "kagent,elsewhere"]
        yield issuer


def verifying(issuer):
    return ["--auth", "jwt", "--jwt-issuer", issuer.url, "--jwt-audience", f"other,{issuer.audience}"]


@pytest.fixture(scope="module")
def site(postgres, stand_in, users, cluster):
    """In front of a kagent that believes any header."""
    flags = [*verifying(users), *cluster.flags]
    with Site("kagent", stand_in.url, postgres.new_database(), *flags, login=users.login) as site:
        yield site


@pytest.fixture(scope="module")
def trusting(postgres, stand_in):
    with Site("kagent", stand_in.url, postgres.new_database(), "--auth", "trusted-jwt", login=trusted_login) as site:
        yield site


def me(site, headers, proxy=None):
    return site.nobody().via(proxy or site.proxy).sending(headers).data(ME)


def test_a_verified_visitor_gets_in(alice, bob, chat, writer):
    assert writer.say("hi", contextId=chat.id)["history"][0]["metadata"] == {"initiated_by": bob.name}
    assert len(alice.data(f"{chat.path}/tasks")) == 2


def test_a_bearer_that_does_not_verify_is_refused_with_the_reason(site, users, cluster):
    now = int(time.time())
    claims = {"iss": users.url, "aud": users.audience, "sub": "alice", "exp": now + 600}
    secret = b"anyone can read a key set, so this is no secret"
    users.published.append({"kty": "oct", "kid": "shared", "k": base64.urlsafe_b64encode(secret).decode().rstrip("=")})
    tokens = [
        (users.token("alice", exp=now - 2), "expired"),
        (users.token("alice", exp=now - 3600), "expired"),
        (users.token("alice", exp=None), "no expiry"),
        (users.token("alice", nbf=now + 600), "not valid yet"),
        (users.token("alice", aud="another"), "audience"),
        (users.token("alice", aud=None), "no audience"),
        (users.token("alice", iss=f"{users.url}/"), "issuer"),
        (users.token(None), "names no user"),
        (users.token("alice", key=KINDS[users.algorithm]()), "signature"),
        (cluster.token("alice", iss=users.url, aud=users.audience), "no key"),
        (unsigned(**claims), "unsigned"),
        (jwt.encode(claims, secret, "HS256", {"kid": "shared"}), "no key"),
        (jwt.encode(claims, secret, "HS256", {"kid": users.key_id}), "signature"),
        ("opaque", "not a JWT"),
    ]
    with site.backend_sees_nothing():
        for token, reason in tokens:
            answer = site.nobody().sending(bearer(token)).get("/api/sessions")
            assert refusal(answer) == (401, "invalid_bearer") and reason in answer.json()["error"], reason
            assert token not in site.proxy.log()
        forged = site.nobody().get(f"{site.rpc_path}ssh", params={"access_token": unsigned(**claims)})
        assert refusal(forged) == (401, "invalid_bearer")
        forged = site.nobody().get(f"/api/agentharnesses/{AGENT}/gateway/", params={"token": unsigned(**claims)})
        assert refusal(forged) == (401, "invalid_bearer")


def test_a_bearer_stops_at_its_expiry_though_it_was_accepted_before(site, users):
    person = site.nobody().sending(users.login("alice", exp=int(time.time()) + 2))
    assert person.data(ME)["user_id"] == "alice"
    eventually(lambda: person.get(ME).status_code == 401, 4)


@pytest.mark.parametrize("algorithm", KINDS)
def test_a_new_key_works_at_once(site, users, algorithm):
    assert me(site, users.login("before"))["user_id"] == "before"
    users.rotate(algorithm)
    assert me(site, users.login("after"))["user_id"] == "after"


def test_a_withdrawn_key_stops_and_an_issuer_that_is_down_stops_only_new_keys(postgres, stand_in):
    with Issuer("us") as issuer:
        flags = ["--auth", "jwt", "--jwt-issuer", "a-name", "--jwt-audience", "us", "--jwks-url", f"{issuer.url}/keys"]
        with Site("kagent", stand_in.url, postgres.new_database(), *flags) as site:

            def new_person():
                return site.nobody().sending(issuer.login(str(time.time()), iss="a-name"))

            first, withdrawn = new_person(), new_person()
            assert first.get(ME).status_code == 200
            issuer.published.clear()
            issuer.rotate()
            assert new_person().get(ME).status_code == 200
            assert refusal(withdrawn.get(ME)) == (401, "invalid_bearer")
            issuer.down = True
            known_key = new_person()
            issuer.rotate()
            assert refusal(new_person().get(ME)) == (503, "issuer_unavailable")
            assert known_key.get(ME).status_code == 200


@pytest.mark.parametrize("mode", ["site", "trusting"])
def test_a_clients_own_identity_headers_count_for_nothing(request, mode):
    site = request.getfixturevalue(mode)
    alice, bob = site.user("alice"), site.user("bob")
    chat = alice.chat()
    forged = {"X-User-Id": alice.name, "X_User_Id": alice.name, "X-Forwarded-Groups": "admins", "X-Org-Id": "acme"}
    for person in (bob, site.nobody()):
        person = person.sending(forged | AS_AGENT)
        assert person.data(ME) == {"user_id": person.name, "email": None, "groups": [], "org": None, "agent": None}
        site.tap.clear()
        assert person.get(f"{chat.path}?user%5Fid={alice.name}&limit=1").status_code == 404
        assert site.tap.only().target == f"{chat.path}?limit=1" + (f"&user_id={person.name}" if person.name else "")
        assert alice.name not in repr(site.tap.only()) and site.tap.only().header("x-agent-name") == []
        assert person.request("POST", f"{chat.path}/shares").status_code == 404


def test_only_a_verified_service_account_speaks_for_a_user(site, users, cluster, alice, chat, reader):
    def callback(login):
        return site.nobody().sending(login | AS_AGENT | {"X-User-Id": alice.name}).get(chat.path)

    assert callback(cluster.login(ACCOUNT)).json()["data"]["session"]["id"] == chat.id
    with site.backend_sees_nothing():
        assert callback(users.login(ACCOUNT)).status_code == 404
        assert callback(bearer(unsigned(sub=ACCOUNT, iss=cluster.url, aud="kagent"))).status_code == 401
        assert callback(cluster.login(ACCOUNT, aud="https://kubernetes.default.svc")).status_code == 401
        assert callback(cluster.login("system:serviceaccount:elsewhere:my-agent")).status_code == 401
    assert me(site, cluster.login(ACCOUNT) | {"X-User-Id": alice.name})["user_id"] == ACCOUNT
    stranger = "system:serviceaccount:other:default"
    assert me(site, cluster.login(stranger) | {"X-Agent-Name": "other/x", "X-User-Id": "alice"})["user_id"] == stranger
    bearers = [
        site.nobody()
        .sending(cluster.login(ACCOUNT) | {"X-Agent-Name": agent, "X-User-Id": alice.name})
        .get(chat.path)
        .text
        for agent in (AGENT, "kagent/another")
    ]
    assert ["Bearer" in history for history in bearers] == [True, False]


def test_trusted_jwt_believes_a_service_account_unless_it_can_verify_one(trusting, cluster):
    callback = AS_AGENT | {"X-User-Id": "alice"}
    assert me(trusting, trusted_login(ACCOUNT) | callback)["user_id"] == "alice"
    with trusting.replica(*cluster.flags) as strict:
        assert me(trusting, trusted_login(ACCOUNT) | callback, strict)["user_id"] == ACCOUNT
        assert me(trusting, cluster.login(ACCOUNT) | callback, strict)["user_id"] == "alice"


@pytest.mark.parametrize(
    ("claims", "expected"),
    [
        ({"groups": ["dev", "/org/ops", 7]}, {"groups": ["dev", "/org/ops", "7"]}),
        ({"groups": "cn=dev,ou=corp"}, {"groups": ["cn=dev,ou=corp"]}),
        ({"_claim_names": {"groups": "src1"}}, {"groups": []}),
        ({"email": "Bob@Corp.example"}, {"email": "Bob@Corp.example"}),
        ({"email": "bob@corp.example", "email_verified": False}, {"email": None}),
        ({"org_id": {"acme": {}}}, {"org": "acme"}),
        ({"org_id": ["acme", "other"]}, {"org": None}),
    ],
)
def test_claims_are_read_in_the_shapes_that_providers_use(site, users, claims, expected):
    assert expected.items() <= me(site, users.login("bob", **claims)).items()


def test_claims_can_be_renamed(site, users):
    flags = ["--user-claim", "email", "--groups-claim", "realm_access.roles", "--org-claim", "https://x.example/org"]
    claims = {"email": "bob@corp.example", "realm_access": {"roles": ["dev"]}, "https://x.example/org": "acme"}
    with site.replica(*flags) as proxy:
        found = me(site, users.login("opaque", **claims), proxy)
        assert (found["user_id"], found["groups"], found["org"]) == ("bob@corp.example", ["dev"], "acme")
        assert me(site, users.login("opaque"), proxy)["user_id"] == "opaque"
        unverified = site.nobody().via(proxy).sending(users.login("opaque", email_verified="false", **claims))
        assert refusal(unverified.get(ME)) == (401, "invalid_bearer")


def test_a_login_with_64_kib_of_groups_works(site, alice, chat):
    groups = [f"{number}-{'g' * 310}" for number in range(150)]
    bob = site.user("bob", groups=groups)
    assert len(bob.headers["Authorization"]) > 63_000
    assert bob.data(ME)["groups"] == groups
    assert bob.holding(alice.share(chat)).get(chat.path).status_code == 200


def test_identity_headers_can_be_renamed_and_repeated(a2a):
    names = ["--user-header", "Remote-User", "--org-header", "Remote-Org"]
    with a2a.replica(*names) as proxy:
        lines = ["X-Forwarded-Groups: dev, /org/ops", "X-Forwarded-Groups: qa", "X-Forwarded-Email: b@c.example"]
        bob = a2a.nobody().via(proxy).sending({"Remote-User": "bob", "Remote-Org": "acme", "X-User-Id": "alice"})
        expected = '"user_id":"bob","email":"b@c.example","groups":["dev","/org/ops","qa"],"org":"acme"'
        assert expected in bob.wire_request("GET", ME, lines)[1]
        carol = a2a.nobody().via(proxy).sending({"Remote-User": "carol"})
        chat = carol.chat()
        a2a.tap.clear()
        bob.holding(carol.share(chat)).result("get", {"id": chat.task})
        assert a2a.tap.only().header("remote-user") == a2a.tap.only().header("x-user-id") == ["carol"]


def test_no_email_header_is_trusted_unless_it_is_named(a2a):
    with Proxy("--upstream", a2a.tap.url, "--database-url", a2a.database) as proxy:
        assert me(a2a, {"X-User-Id": "bob", "X-Forwarded-Email": "alice@corp.example"}, proxy)["email"] is None


def test_an_agent_that_wants_a_credential_gets_ours_and_not_the_visitors(a2a, tmp_path):
    (tmp_path / "token").write_text("ours\n")
    alice = a2a.user("alice")
    chat = alice.chat()
    reader = a2a.user("bob").holding(alice.share(chat)).sending({"Authorization": "Bearer bobs", "X-Locale": "de"})
    with a2a.replica("--upstream-token-file", tmp_path / "token", "--forward-header", "X-Locale") as proxy:
        for via, expected in [(a2a.proxy, ([], [])), (proxy, (["Bearer ours"], ["de"]))]:
            a2a.tap.clear()
            reader.via(via).result("get", {"id": chat.task})
            assert (a2a.tap.only().header("authorization"), a2a.tap.only().header("x-locale")) == expected


def test_without_login_the_default_user_shares_and_read_only_still_holds(postgres, stand_in):
    with Site("kagent", stand_in.url, postgres.new_database()) as site:
        chat = site.nobody().chat()
        assert "--default-user" in site.nobody().request("POST", f"{chat.path}/shares").json()["error"]
        with site.replica("--default-user", "someone") as wrong:
            answer = site.nobody().via(wrong).request("POST", f"{chat.path}/shares")
            assert refusal(answer) == (502, "identity_mismatch") and "admin@kagent.dev" in answer.text
        with site.replica("--default-user", "admin@kagent.dev") as proxy:
            admin = site.nobody().via(proxy)
            reader = admin.holding(admin.share(chat))
            assert reader.data(chat.path)["read_only"] is True
            assert refusal(reader.send("hi", contextId=chat.id)) == (403, "read_only")


def test_a_claim_that_kagent_does_not_use_is_named_as_the_cause(postgres):
    flags = ["--auth", "trusted-jwt", "--user-claim", "email"]
    with (
        Kagent("trusted-proxy") as kagent,
        Site("kagent", kagent.url, postgres.new_database(), *flags, login=trusted_login) as site,
    ):
        alice = site.user("alice", email="alice@corp.example")
        answer = alice.request("POST", f"{alice.chat().path}/shares")
        assert refusal(answer) == (502, "identity_mismatch")
        assert all(part in answer.json()["error"] for part in (alice.name, "alice@corp.example", "--user-claim"))


def test_a_backend_that_ignores_our_identity_is_named_as_the_cause(postgres, scripted):
    def deaf(connection, head):
        missing = response({"error": "Session not found"}, status="404 Not Found")
        connection.sendall(response({"sub": "gateway"}) if head.startswith("GET /api/me") else missing)

    with Site("kagent", scripted.url, postgres.new_database()) as site:
        alice, chat = site.user("alice"), Chat("s", "t")
        session = {"id": "s", "user_id": alice.name, "agent_id": AGENT, "created_at": "2026-01-01T00:00:00Z"}
        scripted.answers({"data": {"session": session}})
        reader = site.user("bob").holding(alice.share(chat))
        for script in (deaf, lambda connection, _: connection.sendall(response(b"no", status="401 Unauthorized"))):
            scripted.script = script
            assert refusal(alice.request("POST", f"{chat.path}/shares")) == (502, "identity_ignored")
            assert refusal(reader.get(chat.path)) == (502, "identity_ignored")
