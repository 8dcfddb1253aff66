"""The chart as real Helm renders it."""

import json
import re

import kubernetes_validate
import pytest

from support import processes
from support.cluster import CUSTOM_KINDS
from support.helm import (
    CHART,
    SCENARIOS,
    Refused,
    as_dependency,
    flags_of,
    merged,
    named,
    one,
    our_container,
    pod_of,
    render,
    run,
    template,
    values_file,
    values_of,
)

PATCH = {"inject": "patch"}


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_scenario_lints_and_its_objects_are_valid_on_the_oldest_kubernetes(scenario, tmp_path):
    assert "0 chart(s) failed" in run("helm", "lint", "--strict", CHART, "--values", values_file(scenario))
    if scenario == "embedded":
        objects = template(as_dependency(tmp_path), values={"share-proxy": values_of(scenario)})
    else:
        objects = render(scenario, kagent=PATCH | {"guard": scenario.startswith("kagent")})
    for found in objects:
        if found["kind"] not in CUSTOM_KINDS:
            kubernetes_validate.validate(found, "1.30", strict=True)


@pytest.mark.parametrize("scenario", [name for name in SCENARIOS if not name.startswith("kagent")])
def test_the_scenarios_for_plain_agents_close_other_routes(scenario):
    assert values_of(scenario)["config"]["otherRoutes"] == "closed"


def test_a_policy_is_refused_where_the_cluster_is_too_old_for_it():
    with pytest.raises(Refused, match=r"needs Kubernetes 1\.36"):
        template(CHART, "--values", values_file("kagent"), "--kube-version", "1.35.9", values={})


def test_the_chart_knows_exactly_the_binarys_settings():
    by_chart = {"upstream", "backend", "listen", "admin-listen", "max-spool", "shutdown-grace", "agent-file"}
    by_chart |= {"database-url", "database-url-file", "database-password-file", "guest-listen"}
    not_in_a_pod = {"data-dir", "postgres-bin-dir"}
    schema = json.loads((CHART / "values.schema.json").read_text())["properties"]["config"]["properties"]
    by_config = {re.sub("([A-Z])", r"-\1", name).lower() for name in schema}
    text = processes.run("serve", "--help")[1]
    flags = set(re.findall(r"^ {6}--([a-z0-9-]+)", text, re.MULTILINE))
    assert flags == by_config | by_chart | not_in_a_pod, "align config in helm/share-proxy/values.schema.json"
    variables = {variable["name"] for variable in our_container(pod_of(render("kagent", kagent=PATCH)))["env"]}
    assert variables - set(re.findall(r"env: (\w+)", text)) == {"TMPDIR"}


def test_values_become_flags_unchanged():
    config = {"maxConnections": 1000000, "admin": ["a", "group:$(B)"], "allowGuests": False, "userClaim": 'a: "b" #c'}
    arguments = our_container(pod_of(render("sidecar", config=config)))["args"]
    wanted = {"--max-connections=1000000", "--admin=a", "--admin=group:$$(B)", '--user-claim=a: "b" #c'}
    assert wanted <= set(arguments)
    assert not [flag for flag in arguments if "guests" in flag]
    assert "--cached-links=0" in our_container(pod_of(render("sidecar", config={"cachedLinks": 0})))["args"]


def test_an_external_backend_gets_its_own_name():
    def host(**more):
        return flags_of(pod_of(template(CHART, values=merged(values, more)))).get("--upstream-host")

    values = values_of("standalone")
    assert host() is None
    values["backend"] = {"url": "https://agent.example", "external": True}
    assert (host(), host(config={"upstreamHost": "client"})) == ("upstream", "client")


def test_the_settings_for_other_routes_become_their_flags():
    config = {"otherRoutes": "guard", "listRoute": ["/runs"], "a2aPath": ["/agents/a"]}
    arguments = our_container(pod_of(render("sidecar", config=config)))["args"]
    assert {"--other-routes=guard", "--list-route=/runs", "--a2a-path=/agents/a"} <= set(arguments)


def test_the_settings_for_grpc_and_kagent_1_become_their_flags():
    def flags(scenario, **values):
        return flags_of(pod_of(render(scenario, **values)))

    config = {"auth": "trusted-jwt", "kagentIssuer": "https://login.example"}
    given = flags("kagent-v1", kagent=PATCH, config=config)
    assert (given["--backend"], given["--kagent-issuer"]) == ("kagent-v1", "https://login.example")
    assert given["--grpc-upstream"] == given["--upstream"] and "--agent-name" not in given
    assert flags("sidecar", config={"grpcUpstream": "http://[::1]:50051"})["--grpc-upstream"] == "http://[::1]:50051"
    for kind in ("a2a", "kagent"):
        assert flags("kagent", kagent=PATCH, backend={"kind": kind})["--backend"] == "kagent"
    values = merged(values_of("embedded"), {"mode": "standalone", "config": {"otherRoutes": "guard"}})
    values["backend"] = {"kind": "kagent-v1", "url": "https://kagent.example", "external": True}
    assert flags_of(pod_of(template(CHART, values=values)))["--backend"] == "kagent-v1"


def test_the_service_has_a_port_for_http2_only_if_asked():
    [http] = one(render("sidecar"), "Service")["spec"]["ports"]
    grpc = http | {"name": "grpc", "port": 81, "appProtocol": "kubernetes.io/h2c"}
    assert one(render("sidecar", service={"grpcPort": 81}), "Service")["spec"]["ports"] == [http, grpc]


def test_kagents_ui_and_agents_are_admitted_and_prometheus_only_to_metrics():
    def namespaces(rule):
        return [peer["namespaceSelector"]["matchLabels"]["kubernetes.io/metadata.name"] for peer in rule["from"]]

    objects = render("kagent-login")
    traffic, metrics = one(objects, "NetworkPolicy")["spec"]["ingress"]
    assert namespaces(traffic) == ["kagent", "team-agents"]
    assert namespaces(metrics) == ["monitoring"] and [port["port"] for port in metrics["ports"]] == [19090, 8443]
    service, monitor = one(objects, "Service"), one(objects, "ServiceMonitor")["spec"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert named(service["spec"]["ports"], monitor["endpoints"][0]["port"])["targetPort"] == 19090


def test_only_standalone_replicas_reach_their_backend():
    objects = render("standalone", backend={"namespace": "agents"})
    policy = one(objects, "NetworkPolicy", "share-proxy-backend")
    assert policy["metadata"]["namespace"] == "agents"
    assert policy["spec"]["podSelector"]["matchLabels"] == {"app.kubernetes.io/name": "my-agent"}
    deployment = one(objects, "Deployment")["spec"]
    here = {"matchLabels": {"kubernetes.io/metadata.name": "kagent"}}
    assert policy["spec"]["ingress"] == [{"from": [{"namespaceSelector": here, "podSelector": deployment["selector"]}]}]
    assert one(objects, "PodDisruptionBudget")["spec"]["selector"] == deployment["selector"]
    assert "replicas" not in deployment and one(objects, "HorizontalPodAutoscaler")["spec"]["minReplicas"] == 2


def test_only_the_prefix_is_routed():
    [rule] = one(render("sidecar", config={"prefix": "/links"}), "Ingress")["spec"]["rules"]
    login = {"service": {"name": "oauth2-proxy", "port": {"number": 4180}}}
    assert rule["http"]["paths"] == [{"path": "/links", "pathType": "Prefix", "backend": login}]
    [rule] = one(render("standalone"), "HTTPRoute")["spec"]["rules"]
    assert rule["matches"] == [{"path": {"type": "PathPrefix", "value": "/share"}}]
    assert rule["backendRefs"] == [{"name": "share-proxy", "port": 80}]


@pytest.mark.parametrize("scenario", ["sidecar", "standalone"])
def test_a_pod_has_time_to_leave_its_service_and_drain(scenario):
    pod = pod_of(render(scenario, shutdown={"delaySeconds": 7, "graceSeconds": 100}))
    assert pod["containers"][0]["lifecycle"] == {"preStop": {"sleep": {"seconds": 7}}}
    assert flags_of(pod)["--shutdown-grace"] == "100s" and pod["terminationGracePeriodSeconds"] > 107


def test_a_change_of_grants_rolls_the_pod():
    before, after = (render("kagent-login", kagent=PATCH, agents={"kagent/*": {"default": it}}) for it in (True, False))
    assert one(before, "Deployment")["spec"]["template"] != one(after, "Deployment")["spec"]["template"]


def test_the_defaults_name_everything_that_is_missing():
    with pytest.raises(Refused) as refusal:
        template(CHART, values={})
    for name in ("image.repository", "database.urlSecret", "backend.container", "config.auth", "networkPolicy.from"):
        assert name in str(refusal.value)


@pytest.mark.parametrize(
    ("scenario", "setting", "message"),
    [
        ("sidecar", "config.alowGuests=true", "alowGuests"),
        ("sidecar", "config.allowGuests=no", "allowGuests"),
        ("sidecar", "config.maxTtl=never", "maxTtl"),
        ("sidecar", "image.repository=example/proxy:1", "repository"),
        ("sidecar", "pod.hostNetwork=true", "hostNetwork"),
        ("sidecar", "backend.container.ports[0].hostPort=9999", "way around the proxy"),
        ("sidecar", "backend.port=18080", "must differ"),
        ("sidecar", "backend.url=http://agent", "backend.url has no effect"),
        ("sidecar", "backend.kind=kagent", "set mode to kagent"),
        ("sidecar", "networkPolicy.monitoringPorts={9999}", "Remove 9999"),
        ("sidecar", "database.url=postgres://db/x", "exactly one of"),
        ("sidecar", "autoscaling.enabled=true", "needs mode standalone"),
        ("sidecar", "config.defaultUser=me", "every guest would be that user"),
        ("sidecar", "config.defaultUser=me,loginProxy.service=login", "both config.defaultUser and a login proxy"),
        ("sidecar", "guests.enabled=true", "needs config.allowGuests and config.guestUrl"),
        ("sidecar", "config.guestUrl=https://a.example", "no effect until guests.enabled"),
        ("sidecar", "guests.enabled=true,config.guestUrl=https://a.example,guests.port=18080", "guests.port must"),
        ("sidecar", "config.defaultAudience=authenticated,config.maxAudience=org", "is wider than"),
        ("sidecar", "config.jwtIssuer=", "go together"),
        ("embedded", "config.auth=jwt,config.jwtIssuer=https://a.example", "needs config.jwtAudience"),
        ("sidecar", "ingress.host=", "Set ingress.host"),
        ("sidecar", "serviceMonitor.enabled=true", "monitoringFrom"),
        ("sidecar", "env[0].name=SHARE_PROXY_AUTH", "Remove SHARE_PROXY_AUTH"),
        ("kagent", "database.url=postgres://me:secret@db/x", "holds a password"),
        ("kagent", "database.url=host=db password=secret", "holds a password"),
        ("kagent", "ingress.enabled=true,ingress.host=a.example", "Set loginProxy.service"),
        ("sidecar", "kagent.guard=true", "no effect with mode sidecar"),
        ("sidecar", "prometheusRule.enabled=true", "needs serviceMonitor.enabled"),
        ("kagent", "kagent.inject=webhook", "inject"),
        ("kagent", "kagent.selector=null", "selector"),
        ("kagent", "replicas=2", "no effect with mode kagent"),
        ("kagent", "shutdown.graceSeconds=60", "30 s to stop"),
        ("kagent", "config.agentNamespace={a}", "no effect with config.auth header"),
        ("kagent-login", "config.agentIssuer=", "agents are refused"),
        ("kagent-login", "config.agentAccess=open", "no effect until config.agentAccess"),
        ("kagent-login", "agents.a/b.allow[0].role=boss", "allow"),
        ("kagent", "config.grpcUpstream=http://127.0.0.1:18083", "have no gRPC"),
        ("kagent", "service.grpcPort=81", "have no gRPC"),
        ("kagent", "config.kagentIssuer=https://a.example", "unless backend.kind is kagent-v1"),
        ("kagent-v1", "config.agentAccess=enforce", "config.agentAccess enforce is not offered"),
        ("kagent-v1", "config.shareTools={*}", "config.shareTools is not offered"),
        ("kagent-v1", "config.kagentUiUrl=https://a.example", "config.kagentUiUrl is not offered"),
        ("kagent-v1", "config.upstreamTokenFile=/var/run/secrets/token", "config.upstreamTokenFile is not offered"),
        ("kagent-v1", "config.kagentIssuer=https://a.example", "needs config.auth trusted-jwt"),
        ("kagent-v1", "config.otherRoutes=closed", "no effect with kagent"),
        ("kagent-v1", "config.jwtIssuer=https://a.example,config.kagentIssuer=https://b.example", "namesakes"),
        ("kagent-v1", "config.auth=jwt,config.jwtIssuer=https://a.example", "agents are refused"),
        ("kagent-v1", "config.grpcUpstream=http://kagent-controller:8083", "to http://127.0.0.1:18083"),
        ("kagent-v1", "kagent.innerPort=18084", "to http://127.0.0.1:18084"),
        ("sidecar", "backend.kind=kagent-v1", "set mode to kagent."),
        ("sidecar", "config.grpcUpstream=127.0.0.1:50051", "grpcUpstream"),
        ("sidecar", "config.grpcUpstream=http://localhost:18080", "the proxy's own ports"),
        ("sidecar", "config.grpcUpstream=http://127.0.0.1:50051,networkPolicy.monitoringPorts={50051}", "Remove 50051"),
        ("sidecar", "service.grpcPort=80", "service.grpcPort must differ"),
        ("standalone", "backend.kind=kagent-v1", "Use mode kagent"),
        ("standalone", "backend.podLabels=null", "podLabels"),
        ("standalone", "backend.external=true", "only one of"),
        ("standalone", "backend.kind=kagent", "Use mode kagent"),
        ("standalone", "autoscaling.minReplicas=9", "is above"),
        ("standalone", "config.allowGuests=false,config.defaultUser=me", "pass for a user"),
        ("embedded", "backend.port=0", "needs backend.port"),
    ],
)
def test_a_wrong_combination_stops_the_render(scenario, setting, message):
    with pytest.raises(Refused, match=re.escape(message)):
        template(CHART, "--values", values_file(scenario), "--set", setting, values={})


def test_the_alerts_fire_when_the_database_is_down_or_the_sidecar_is_gone(tmp_path):
    def case(series, values, firing):
        ours = 'namespace="kagent", service="share-proxy"'
        given = [(f"{name}{{{ours}}}", "1x9") for name in ("up", "share_proxy_database_up") if name != series]
        given += [(f"{series}{{{ours}}}", values), ('up{namespace="kagent", service="other"}', "1x9")]
        fired = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing]
        query = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "6m", "exp_samples": fired}
        return {"input_series": [{"series": it, "values": values} for it, values in given], "promql_expr_test": [query]}

    cases = [
        case("share_proxy_database_up", "1x5 0 1", []),
        case("share_proxy_database_up", "1 0x9", ["ShareProxyDatabaseDown"]),
        case("up", "1 0x9", ["ShareProxyGone"]),
        case("up", "1 stale", ["ShareProxyGone"]),
    ]
    (tmp_path / "rules").write_text(json.dumps(one(render("kagent-login"), "PrometheusRule")["spec"]))
    (tmp_path / "cases").write_text(
        json.dumps({"rule_files": ["rules"], "tests": [{"interval": "1m"} | it for it in cases]})
    )
    assert "SUCCESS" in run("promtool", "test", "rules", tmp_path / "cases")
