import contextlib
import sys

import pytest

from support.controller import AUTH_MODES, kagent_site
from support.kagent import Kagent
from support.processes import ROOT, Postgres, Server
from support.scripted import Scripted
from support.site import Site


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def sdk_agent():
    with Server([sys.executable, ROOT / "examples/agent.py", "--pause", "0"]) as agent:
        yield agent


@pytest.fixture(scope="session")
def stand_in():
    with Kagent() as server:
        yield server


@pytest.fixture(scope="session")
def a2a(postgres, sdk_agent):
    with Site("a2a", sdk_agent.url, postgres.new_database(), "--allow-guests") as site:
        yield site


@pytest.fixture(scope="session")
def kagents(postgres):
    """By kagent's auth mode."""
    with contextlib.ExitStack() as stack:
        yield {auth: stack.enter_context(kagent_site(postgres, auth, "--allow-guests")) for auth in AUTH_MODES}


@pytest.fixture(scope="session")
def enforced(postgres):
    with kagent_site(postgres, AUTH_MODES[0], "--agent-access", "enforce") as site:
        yield site


@pytest.fixture(params=AUTH_MODES, ids="kagent-{}".format)
def kagent(request, kagents):
    return kagents[request.param]


@pytest.fixture(params=[*AUTH_MODES, None], ids=lambda auth: f"kagent-{auth}" if auth else "a2a")
def site(request):
    return request.getfixturevalue("kagents")[request.param] if request.param else request.getfixturevalue("a2a")


@pytest.fixture(params=["0.3", "1.0"])
def wire(request):
    return request.param


@pytest.fixture
def alice(site):
    return site.user("alice")


@pytest.fixture
def bob(site):
    return site.user("bob")


@pytest.fixture
def chat(alice):
    return alice.chat()


@pytest.fixture
def reader(alice, bob, chat):
    return bob.holding(alice.share(chat))


@pytest.fixture
def writer(alice, bob, chat):
    return bob.holding(alice.share(chat, read_only=False))


@pytest.fixture(scope="session")
def scripted():
    with Scripted() as backend:
        yield backend


@pytest.fixture(scope="session")
def scripted_sites(postgres, scripted):
    with (
        Site("a2a", scripted.url, postgres.new_database()) as a2a,
        Site("kagent", scripted.url, postgres.new_database()) as kagent,
    ):
        yield {"a2a": a2a, "kagent": kagent}


def pytest_collection_modifyitems(items):
    for item in items:
        sites = getattr(item, "callspec", None) and item.callspec.params
        if sites and {sites.get("site"), sites.get("kagent")} & set(AUTH_MODES):
            item.add_marker("contract")
