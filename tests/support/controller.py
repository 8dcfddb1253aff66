"""The kagent that the contract tests run against: the stand-in, or a real controller.

For a real one, set REAL_KAGENT_URL, REAL_KAGENT_AUTH (unsecure or trusted-proxy) and REAL_KAGENT_AGENT_PORT.
It must reach its agent kagent/my-agent at that port on loopback, where the tests start it.
"""

import contextlib
import os

from support.kagent import Kagent
from support.logins import header_login, trusted_login, unsigned
from support.processes import ROOT, Server, free_port
from support.site import AGENT, Site

REAL_URL = os.environ.get("REAL_KAGENT_URL")
AUTH_MODES = [os.environ.get("REAL_KAGENT_AUTH", "unsecure")] if REAL_URL else ["unsecure", "trusted-proxy"]
AGENT_TOKEN = unsigned(sub="system:serviceaccount:kagent:my-agent")


def adk_agent(site, port, token):
    """A real kagent-adk agent whose callbacks pass through the proxy."""
    site.tap.ignored_bearer = f"Bearer {token}"
    command = [ROOT / ".venv/adk/bin/python", "-P", ROOT / "tests/frameworks/kagent_adk_agent.py"]
    return Server([*command, "--kagent-url", site.proxy.url, "--name", AGENT, "--token", token], port)


@contextlib.contextmanager
def kagent_site(postgres, auth, *flags, real_agent=False, login=None, agent_token=AGENT_TOKEN):
    if login is None:
        mode, login = ("header", header_login) if auth == "unsecure" else ("trusted-jwt", trusted_login)
        flags = ("--auth", mode, *flags)
    port = int(os.environ["REAL_KAGENT_AGENT_PORT"]) if REAL_URL else free_port()
    with contextlib.ExitStack() as stack:
        agents = {AGENT: f"http://127.0.0.1:{port}"} if real_agent else {}
        url = REAL_URL or stack.enter_context(Kagent(auth, agents)).url
        site = stack.enter_context(Site("kagent", url, postgres.new_database(), *flags, login=login))
        if REAL_URL or real_agent:
            stack.enter_context(adk_agent(site, port, agent_token))
        yield site
