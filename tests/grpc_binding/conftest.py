import pytest

from support.grpc_site import GrpcAgent, GrpcSite


@pytest.fixture(scope="session")
def agent():
    with GrpcAgent() as agent:
        yield agent


@pytest.fixture(scope="session")
def site(postgres, agent):
    with GrpcSite(agent, postgres.new_database(), "--allow-guests", "--opaque-path", "/test.Own") as site:
        yield site


@pytest.fixture
def protocol():
    return "grpc"


@pytest.fixture
def person(site, wire, protocol):
    return lambda name, **claims: site.user(name, **claims).on(wire).by(protocol)


@pytest.fixture
def alice(person):
    return person("alice")


@pytest.fixture
def bob(site, person):
    return person("bob").via(site.second)
