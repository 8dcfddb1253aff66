import pytest

from support.kagent_v1 import AUTH_MODES, Controller
from support.kagent_v1_site import Front


@pytest.fixture(scope="session", params=AUTH_MODES)
def front(request, postgres):
    with (
        Controller(request.param) as controller,
        Front(controller, postgres.new_database(), "--allow-guests") as front,
    ):
        yield front


@pytest.fixture
def alice(front):
    return front.user("alice")


@pytest.fixture
def bob(front):
    """Comes through the second replica."""
    return front.user("bob").via(front.second)
