"""Agents that are open to everyone, and grants that end with their agent."""

import itertools
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.kagent import Kagent
from support.processes import eventually
from support.site import Site, manifest, refusal


@pytest.fixture(scope="module")
def cluster():
    with Kagent() as kagent:
        yield kagent


@pytest.fixture(scope="module")
def site(postgres, cluster):
    with Site(
        "kagent", cluster.url, postgres.new_database(), "--agent-access", "enforce", "--sweep-interval", "1h"
    ) as site:
        yield site


def apply(cluster, agent):
    """As kubectl does, past the proxy. Any agent of that name is gone."""
    made = manifest(agent)
    cluster.manifests[agent] = made | {"metadata": made["metadata"] | {"uid": str(uuid.uuid4())}}


def grant_as_before(postgres, site, agent, grantee, role):
    """As a replica of the last release stores it."""
    insert = "INSERT INTO share_proxy.agent_grant (agent, grantee, role, granted_by)"
    postgres.sql(f"{insert} VALUES ('{agent}', '{grantee}', '{role}', 'x')", site.database)


def chats(person, agent):
    return person.rpc("send", person.message("hi"), f"/api/a2a/{agent}/").is_success


def test_an_owner_opens_an_agent_to_everyone_signed_in_and_undoes_that(site, alice, bob):
    agent, bob = alice.create_agent(), bob.via(site.second)
    shares = f"/api/agents/{agent}/shares"
    assert refusal(alice.request("POST", shares, json={"user_id": "*", "role": "viewer"})) == (400, "invalid_setting")
    assert not chats(bob, agent)
    assert alice.grant(agent, "*")["everyone"]
    assert chats(bob, agent) and "the-secret-prompt" not in bob.get(f"/api/agents/{agent}").text
    assert refusal(alice.request("POST", shares, json={"user_id": "*"})) == (409, "already_granted")
    with site.backend_sees_nothing():
        assert not chats(site.nobody(), agent) and bob.request("DELETE", f"{shares}/*").status_code == 403
        alice.data(f"{shares}/*", "DELETE")
        assert not chats(bob, agent)


def test_a_grant_to_a_star_by_an_earlier_release_stays_dead(postgres, site, alice, bob):
    agent = alice.create_agent()
    grant_as_before(postgres, site, agent, "*", "admin")
    [dead] = eventually(lambda: alice.data(f"/api/agents/{agent}/shares"))
    assert "everyone" not in dead and not chats(bob, agent)
    assert alice.grant(agent, "*")["role"] == "user" and chats(bob, agent)


def test_owner_and_grants_end_when_another_agent_takes_the_name(site, cluster, alice, bob):
    agent, carol, admin = alice.create_agent(), site.user("carol"), site.user("admin", groups=["auditors"])
    alice.grant(agent, bob.name)
    alice.grant(agent, "*")
    alice.data("/api/agents", "PUT", json=manifest(agent, systemMessage="edited"))
    assert all(chats(person.via(site.second), agent) for person in (alice, bob, carol))
    apply(cluster, agent)
    eventually(lambda: not chats(bob.via(site.second), agent), 2)
    with site.backend_sees_nothing():
        assert not any(chats(person.via(site.second), agent) for person in (alice, bob, carol))
    assert admin.data(f"/api/agents/{agent}/shares") == []
    assert {row["detail"]["user_id"] for row in alice.audit() if row["action"] == "agent_unshared"} == {bob.name, "*"}
    admin.grant(agent, carol.name)
    assert chats(carol, agent) and not chats(bob, agent)


def test_an_agent_that_is_made_again_through_the_proxy_is_its_new_makers(site, alice, bob):
    agent = alice.create_agent()
    alice.data(f"/api/agents/{agent}", "DELETE")
    bob.data("/api/agents", "POST", 201, json=manifest(agent))
    assert all(
        chats(bob.via(proxy), agent) and not chats(alice.via(proxy), agent) for proxy in (site.second, site.proxy)
    )


def test_an_earlier_releases_grant_is_bound_at_start_though_nobody_uses_it(postgres, site, cluster, bob):
    apply(cluster, agent := "kagent/declared")
    grant_as_before(postgres, site, agent, bob.name, "user")
    with site.replica() as upgraded:
        uids = f"SELECT uids FROM share_proxy.agent_grant WHERE agent = '{agent}'"
        eventually(lambda: cluster.manifests[agent]["metadata"]["uid"] in postgres.sql(uids, site.database))
        assert chats(bob.via(upgraded), agent)
        apply(cluster, agent)
        eventually(lambda: not chats(bob.via(upgraded), agent), 2)


def test_a_slow_list_of_agents_neither_keeps_an_old_owner_nor_ends_a_stream(site, cluster, alice, bob):
    agent = alice.create_agent()
    alice.grant(agent, bob.name)
    with cluster.listing(lambda: time.sleep(0.9)), ThreadPoolExecutor() as pool:
        stream = pool.submit(bob.rpc, "stream", bob.message("slow"), f"/api/a2a/{agent}/")
        time.sleep(1.5)
        alice.grant(agent, "carol")
        time.sleep(1.5)
        assert not stream.done()
        apply(cluster, agent)
        time.sleep(1)
        assert "the-secret-prompt" not in alice.get(f"/api/agents/{agent}").text and not chats(bob, agent)
        assert "error" in stream.result(5).text


def test_an_open_stream_ends_when_another_agent_takes_the_name(site, cluster, alice):
    agent = alice.create_agent()
    with ThreadPoolExecutor() as pool:
        stream = pool.submit(alice.rpc, "stream", alice.message("slow"), f"/api/a2a/{agent}/")
        time.sleep(0.5)
        apply(cluster, agent)
        assert "error" in stream.result(4).text


def test_an_old_list_of_agents_does_not_end_newer_grants(postgres, site, cluster, alice, bob):
    agent, elsewhere = alice.create_agent(), alice.via(site.second)
    grant_as_before(postgres, site, agent, "carol", "user")
    time.sleep(1)
    # The first list shows that there is something to bind, and the second is the one that it is bound by.
    lists, is_held, go_on = itertools.count(1), threading.Event(), threading.Event()
    with cluster.listing(lambda: next(lists) == 2 and (is_held.set(), go_on.wait(8))), ThreadPoolExecutor() as pool:
        pool.submit(chats, alice, agent)
        assert is_held.wait(5)
        elsewhere.data(f"/api/agents/{agent}", "DELETE")
        elsewhere.data("/api/agents", "POST", 201, json=manifest(agent))
        elsewhere.grant(agent, bob.name)
        go_on.set()
    time.sleep(0.3)
    assert chats(alice, agent) and chats(bob.via(site.second), agent)


def test_an_owner_whom_an_earlier_release_sets_is_for_the_present_agent(postgres, site, cluster, alice, bob):
    apply(cluster, agent := alice.create_agent())
    postgres.sql(f"UPDATE share_proxy.agent_owner SET owner = '{bob.name}' WHERE agent = '{agent}'", site.database)
    time.sleep(1)
    assert chats(bob, agent) and not chats(alice, agent)


def test_a_grant_on_an_agent_that_was_gone_before_the_upgrade_does_not_pass_to_the_next(postgres, cluster):
    flags = ["--agent-access", "enforce", "--sweep-interval", "1s"]
    with Site("kagent", cluster.url, postgres.new_database(), *flags) as site:
        bob, agent = site.user("bob"), "kagent/orphan"
        grant_as_before(postgres, site, agent, bob.name, "user")
        postgres.sql(
            f"INSERT INTO share_proxy.agent_owner (agent, owner, uids) VALUES ('{agent}', 'x', '{{old}}')",
            site.database,
        )
        eventually(lambda: postgres.sql("SELECT uids FROM share_proxy.agent_grant", site.database) != "{}")
        apply(cluster, agent)
        time.sleep(1)
        assert not chats(bob, agent)
