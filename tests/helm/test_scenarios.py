"""Each scenario, installed on a real API server, with the binary started from the pod that comes of it."""

import contextlib
import functools
import subprocess
from types import SimpleNamespace

import pytest
import yaml

from support.cluster import free_ports
from support.conversations import start
from support.helm import CHART, SCENARIOS, Refused, as_dependency, flags_of, merged, named, our_container, values_of
from support.kagent import Kagent
from support.kagent_v1 import BINDINGS, Client, Controller, refusal
from support.logins import Issuer, bearer, header_login, trusted_login
from support.manual import blocks
from support.node import Serving
from support.processes import ROOT, eventually
from support.site import AGENT, Chat, User, manifest

RELEASE = "e074056"
KAGENT_V1 = ROOT / "tests/helm/kagent_v1"


def is_kagent_1(values):
    return values.get("backend", {}).get("kind") == "kagent-v1"


def with_kagents_chart(script):
    return script.replace("KAGENT_CHART", str(KAGENT_V1)).replace("KAGENT_VERSION", "1.0.0")


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def localise(stack, operator, namespace, postgres, sdk_agent):
    """Changes only the addresses in a scenario's values, to those of this test's servers."""

    def localise(given):
        database, (port, admin_port) = postgres.new_database(), free_ports(2)
        here = SimpleNamespace(login=header_login, rpc_path="/", release="my-agent")
        values = {"config": {}, "listen": {"port": port, "adminPort": admin_port}}
        if "url" in given["database"]:
            values["database"] = {"url": database}
        (operator.directory / "FILE_WITH_THE_URL").write_text(database + "\n")
        operator.follow("Before you install", block=1)
        namespace.secret("kagent-postgresql", POSTGRES_PASSWORD="kagent")
        namespace.secret("my-agent-token", token="opaque")
        if given["config"]["auth"] == "jwt":
            issuer = stack.enter_context(Issuer(given["config"]["jwtAudience"][0]))
            values["config"]["jwtIssuer"], here.login = issuer.url, issuer.login
            namespace.secret("tester", token=issuer.token("tester"))
        if "agentIssuer" in given["config"]:
            values["config"] |= {"agentIssuer": namespace.cluster.url, "agentNamespace": [namespace.name]}
        if is_kagent_1(given):
            issuer = given["config"].get("kagentIssuer")
            here.backend = stack.enter_context(Controller("trusted-proxy" if issuer else "insecure"))
            here.release, inner = "share-proxy", here.backend.server.port
            here.login = functools.partial(trusted_login, iss=issuer) if issuer else header_login
            values["kagent"], values["config"]["grpcUpstream"] = {"port": port, "innerPort": inner}, here.backend.url
            namespace.helm("install", "kagent", KAGENT_V1, "--set", f"controller.service.ports.targetPort={port}")
            operator.run(with_kagents_chart(blocks("kagent 1.x")[0]).replace("18083", str(inner)))
        elif given["mode"] == "kagent":
            here.backend = stack.enter_context(Kagent("unsecure" if here.login is header_login else "trusted-proxy"))
            here.backend.manifests[AGENT] = manifest(AGENT)
            here.rpc_path, here.release = f"/api/a2a/{AGENT}/", "share-proxy"
            values["kagent"] = {"port": port, "innerPort": here.backend.server_port}
            namespace.helm("install", "kagent", ROOT / "tests/helm/kagent")
        else:
            values["backend"] = {"url": sdk_agent.url} if given["mode"] == "standalone" else {"port": sdk_agent.port}
        here.values = merged(given, values)
        return here

    return localise


def shares_a_session(here, proxy):
    alice, bob = (User(here, proxy, name, here.login(name)) for name in ("alice", "bob"))
    if here.values["mode"] == "kagent":
        # The controller's own probes come through us, with no identity.
        through, direct = proxy.http.get("/health"), proxy.http.get(f"{here.backend.url}/health")
        assert (through.status_code, through.text) == (direct.status_code, direct.text)
    if is_kagent_1(here.values):
        owner = Client(f"http://127.0.0.1:{proxy.port}", alice.headers)
        task = owner.send("hello", owner.create())
        chat = Chat(task["contextId"], task["id"])
        for visitor in (Client(owner.url, bob.headers, binding) for binding in BINDINGS):
            assert visitor.holding(alice.share(chat)).call("GetTask", id=chat.task)["id"] == chat.task
            assert refusal(visitor.call, "GetTask", id=chat.task).status == "PERMISSION_DENIED"
        address = here.values["config"].get("publicUrl", owner.url)
        assert address in [it["url"] for it in owner.card().json()["supportedInterfaces"]]
    elif here.values["mode"] == "kagent":
        chat = alice.chat(contextId=alice.data("/api/sessions", "POST", 201, json={"agent_ref": AGENT})["id"])
    else:
        chat = alice.chat()
    assert [task["id"] for task in bob.holding(alice.share(chat)).data(f"{chat.path}/tasks")] == [chat.task]
    assert bob.get(f"{chat.path}/tasks").status_code == 404
    return chat


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_scenario_is_installed_serves_a_link_and_is_replaced_and_removed(
    scenario, localise, operator, node, tmp_path
):
    here, namespace = localise(values_of(scenario)), node.namespace
    if here.login is not header_login and scenario != "kagent-login":
        here.values["test"] = {"tokenSecret": {"name": "tester"}}
    command = blocks("kagent" if scenario.startswith("kagent") else "Any A2A agent")[0]
    assert scenario != "kagent-v1" or command == blocks("kagent 1.x")[1]
    assert command.strip() in blocks("On Kubernetes", page="README.md")[0]
    values = here.values
    if scenario == "embedded":
        command, values = command.replace("helm/share-proxy", str(as_dependency(tmp_path))), {"share-proxy": values}
    operator.run(command, values)

    pod = namespace.next_pod()
    flags, container = flags_of(pod["spec"]), our_container(pod["spec"])
    policy = namespace.list("networkpolicies")[0]["spec"]
    assert policy["podSelector"]["matchLabels"] == pod["metadata"]["labels"]
    opened = [port["port"] for rule in policy["ingress"] for port in rule["ports"]]
    assert opened[0] == here.values["listen"]["port"] and int(flags["--upstream"].rpartition(":")[2]) not in opened
    assert container["securityContext"]["readOnlyRootFilesystem"]
    assert (container.get("restartPolicy") == "Always") == (scenario != "standalone")
    volume = named(pod["spec"]["volumes"], "share-proxy-spool")["emptyDir"]["sizeLimit"]
    assert int(volume.removesuffix("Mi")) > int(flags["--max-spool"].removesuffix("MiB"))

    test = blocks("Trying it")[0].replace("RELEASE", here.release)
    with Serving(namespace) as proxy:
        chat = shares_a_session(here, proxy)
        # An Ingress or a login proxy that lets the prefix through lets nothing else through.
        for path in ("/share/../health", "/share/%2e%2e/health", "/share/..%2fhealth"):
            assert User(here, proxy, None, {}).wire_request("GET", path)[0] in (400, 403, 404), path
        if scenario == "kagent-login":
            callback = {"X-Agent-Name": f"{namespace.name}__NS__default", "X-User-Id": "alice"}
            for audience, status in [("kagent", 200), ("another", 401)]:
                agent = User(here, proxy, None, bearer(namespace.token("default", audience)) | callback)
                assert (answer := agent.get(chat.path)).status_code == status, answer.text
        operator.run(test)
        assert "shared, opened read-only, revoked and deleted" in node.logs[-1]
        assert proxy.stop() == 0

    def next_flags():
        return flags_of(namespace.next_pod()["spec"])

    operator.run(f"{command.strip()} --force-replace --server-side=false")
    assert next_flags() == flags
    namespace.helm("uninstall", here.release)
    assert not namespace.list("services") and not namespace.list("networkpolicies")
    operator.run(command)
    assert next_flags() == flags


def test_helm_test_fails_if_the_proxy_does_not_answer(localise, operator, node):
    operator.follow("Any A2A agent", localise(values_of("sidecar")).values)
    with pytest.raises(Refused, match="Failed"):
        node.namespace.helm("test", "my-agent")
    assert "FAIL  backend" in node.logs[-1] and "ok    database" in node.logs[-1]


@pytest.mark.parametrize("scenario", [name for name in SCENARIOS if name != "kagent-v1"])
def test_an_installation_of_the_last_release_is_upgraded_with_its_values(scenario, localise, operator, tmp_path):
    (old := tmp_path / "old").mkdir()
    archive = subprocess.run(["git", "archive", RELEASE, "helm"], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    namespace, charts = operator.namespace, [old / "helm/share-proxy", CHART]
    here = localise(yaml.safe_load((charts[0] / f"ci/{scenario}-values.yaml").read_text()))
    if scenario.startswith("kagent"):
        for chart in charts:
            operator.run(blocks("The patch")[0].replace("helm/share-proxy", str(chart)), here.values)
    else:
        values = here.values
        if scenario == "sidecar":
            values["backend"]["container"] = values_of(scenario)["backend"]["container"]
        if scenario == "embedded":
            charts, values = [as_dependency(old, charts[0]), as_dependency(tmp_path)], {"share-proxy": values}
        namespace.helm("install", "my-agent", charts[0], values=values)
        namespace.helm("upgrade", "my-agent", charts[1], "--reuse-values")
    with Serving(namespace) as proxy:
        shares_a_session(here, proxy)


def controllers_address(namespace):
    return yaml.safe_load(namespace.get("configmaps/kagent-controller")["data"]["controller.yaml"])["server"][
        "bindAddress"
    ]


@pytest.mark.parametrize("inject", ["policy", "patch"])
def test_kagent_1_with_login_is_reached_only_through_the_sidecar(localise, operator, namespace, inject):
    login = yaml.safe_load(blocks("With a login", "yaml")[0])
    here = localise(merged(values_of("kagent-v1"), login | {"kagent": {"inject": inject, "guard": True}}))
    before = namespace.next_pod()["spec"]
    operator.run(blocks("kagent 1.x")[1] if inject == "policy" else blocks("The patch")[0], here.values)
    pod = namespace.until_next_pod(lambda pod: "initContainers" in pod["spec"])["spec"]
    [controller], flags = pod["containers"], flags_of(pod)
    assert flags["--upstream"] == f"http://{controllers_address(namespace)}" and "env" not in controller
    assert flags["--listen"] == f"0.0.0.0:{controller['ports'][0]['containerPort']}" and "--default-user" not in flags
    with Serving(namespace) as proxy:
        shares_a_session(here, proxy)
    with pytest.raises(Refused, match="may not run without the share-proxy sidecar"):
        bare = {"metadata": {"generateName": "kagent-controller-5d9c7b-"}, "spec": before}
        eventually(lambda: not namespace.create("pods?dryRun=All", bare))


def test_kagent_1_gets_its_port_back(localise, operator, namespace):
    here = localise(values_of("kagent-v1"))
    assert "config.server.bindAddress" in operator.follow("kagent 1.x", here.values, block=1)
    port = here.values["kagent"]["port"]
    operator.run(with_kagents_chart(blocks("Taking it out of 1.x")[0]).replace("8083", str(port)))
    assert controllers_address(namespace) == f":{port}"
    eventually(lambda: all("initContainers" not in pod["spec"] for pod in namespace.list("pods")))


def test_kagent_without_login_gets_a_guest_port_that_alone_is_open_to_all(localise, operator, namespace):
    here, guests = localise(values_of("kagent")), yaml.safe_load(blocks("A port for guests", "yaml")[0])
    port = guests["guests"]["port"] = eventually(lambda: set(free_ports(1)) - {*here.values["listen"].values()}).pop()
    operator.follow("kagent", merged(here.values, guests))
    [rule] = yaml.safe_load(namespace.kubectl("get", "ingress", "-o", "yaml"))["items"][0]["spec"]["rules"]
    service = namespace.get(f"services/{rule['http']['paths'][0]['backend']['service']['name']}")
    assert (rule["host"], [it["targetPort"] for it in service["spec"]["ports"]]) == ("guests.example.com", [port])
    [policy] = namespace.list("networkpolicies")
    assert [it["ports"] for it in policy["spec"]["ingress"] if "from" not in it] == [
        [{"port": port, "protocol": "TCP"}]
    ]

    namespace.call("DELETE", f"services/{service['metadata']['name']}")
    with Serving(namespace) as proxy:
        owner = User(None, proxy, None, {})
        token = owner.share(start(owner), audience="public")
        paths = (f"/share/{token}/export.md", "/api/sessions")
        assert [proxy.http.get(f"http://127.0.0.1:{port}{path}").status_code for path in paths] == [200, 404]
