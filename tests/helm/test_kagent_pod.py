"""The sidecar stays in kagent's pod, or its loss is loud: on a real API server, by the manual's commands."""

import json

import pytest
import yaml

from support.cluster import Namespace
from support.helm import Refused, flags_of, merged, named, our_container, values_of
from support.manual import Operator, blocks
from support.processes import ROOT, eventually

KAGENT = ROOT / "tests/helm/kagent"
VALUES = values_of("kagent")
ODD = [
    "a\"b\\c'd",
    "''' + 1 + '''",
    '"}] + [JSONPatch{op: "remove"}] + [{"',
    "line\nbreak\r\ttab\x01\x7f",
    "<a>&\u2028\u0085é🙂",
    "{{ .Values }} %s %d \\u0041 \\",
    "true",
    "1e3",
    "x  y " * 60,
]


@pytest.fixture
def operator(operator, namespace):
    """With kagent installed."""
    namespace.helm("install", "kagent", KAGENT)
    namespace.secret("kagent-postgresql", POSTGRES_PASSWORD="kagent")
    eventually(lambda: namespace.list("pods"))
    return operator


def with_kagent(**kagent):
    return merged(VALUES, {"kagent": kagent})


def controllers(namespace):
    return [pod for pod in namespace.list("pods") if pod["metadata"]["name"].startswith("kagent-controller")]


def has_sidecar(pod):
    """Exactly one, between the port of kagent's Service and the controller."""
    if "initContainers" not in pod["spec"]:
        assert "HTTP_SERVER_ADDRESS" not in str(pod)
        return False
    flags, controller = flags_of(pod["spec"]), named(pod["spec"]["containers"], "controller")
    address = named(controller["env"], "HTTP_SERVER_ADDRESS")["value"]
    assert address.startswith("127.0.0.1:") and flags["--upstream"] == f"http://{address}"
    assert flags["--listen"] == f"0.0.0.0:{controller['ports'][0]['containerPort']}"
    return True


def replace_kagent(namespace):
    def replaced():
        try:
            namespace.helm("upgrade", "kagent", KAGENT, "--force-replace", "--server-side=false")
        except Refused as refused:
            # Kubernetes wrote the deployment's status between Helm's read and its write.
            assert "the object has been modified" in str(refused)
            return False
        return True

    eventually(replaced)


def reinstall_kagent(namespace):
    namespace.helm("uninstall", "kagent")
    namespace.helm("install", "kagent", KAGENT)


def test_a_policy_takes_effect_at_once_and_outlasts_all_that_is_done_to_kagent(operator, namespace):
    before = namespace.get("deployments/kagent-controller")["spec"]["template"]["spec"]
    operator.follow("kagent", VALUES)
    [pod] = controllers(namespace)
    assert has_sidecar(pod) and namespace.get("deployments/kagent-controller")["spec"]["template"]["spec"] == before
    assert any("serviceaccount" in mount["mountPath"] for mount in our_container(pod["spec"])["volumeMounts"])
    own = {"env": [], "volumes": [{"name": "theirs", "emptyDir": {}}], "tag": "2"}
    namespace.helm("upgrade", "kagent", KAGENT, values=own)
    assert has_sidecar(pod := namespace.next_pod()) and named(pod["spec"]["volumes"], "theirs")
    for change in (replace_kagent, reinstall_kagent):
        change(namespace)
        assert has_sidecar(namespace.next_pod())

    elsewhere = Namespace(namespace.cluster)
    elsewhere.helm("install", "kagent", KAGENT)
    assert not has_sidecar(elsewhere.next_pod())
    other = {"metadata": {"name": "ui", "labels": {"app.kubernetes.io/name": "kagent"}}, "spec": before}
    assert not has_sidecar(namespace.create("pods?dryRun=All", other))


def test_a_change_of_values_or_a_rollback_restarts_the_controller_and_no_change_does_not(operator, namespace):
    operator.follow("kagent", VALUES)
    [first] = controllers(namespace)
    operator.follow("kagent")
    assert controllers(namespace) == [first]
    operator.follow("kagent", merged(VALUES, {"config": {"maxTtl": "1d"}}))
    assert [flags_of(pod["spec"]).get("--max-ttl") for pod in controllers(namespace)] == ["1d"]
    namespace.helm("rollback", "share-proxy")
    assert [flags_of(pod["spec"]).get("--max-ttl") for pod in controllers(namespace)] == [None]
    assert not namespace.list("jobs") and [it["metadata"]["name"] for it in namespace.list("serviceaccounts")] == [
        "default"
    ]


def test_a_wrong_selector_or_deployment_stops_an_install_or_upgrade_and_changes_nothing(operator, node, namespace):
    def fails(words, more):
        with pytest.raises(Refused, match="share-proxy-verify"):
            operator.run(f"{blocks('kagent')[0].strip()} --set {more}", VALUES)
        assert words in node.logs[-1]

    fails("Install kagent first", "kagent.deployment=other")
    assert not namespace.list("networkpolicies")
    operator.follow("kagent")
    before = namespace.list("networkpolicies")
    fails("kagent.selector matches no pod", r"'kagent.selector.app\.kubernetes\.io/instance=other'")
    fails("could match other pods", r"'kagent.selector.app\.kubernetes\.io/component=null'")
    namespace.kubectl("rollout", "pause", "deploy/kagent-controller")
    fails("is paused", "config.maxTtl=1d")
    assert namespace.list("networkpolicies") == before and has_sidecar(namespace.next_pod())


def test_an_install_fails_if_the_new_pod_does_not_start(operator, node):
    node.starts_pods = False
    with pytest.raises(Refused, match="share-proxy-restart"):
        operator.follow("kagent", with_kagent(restartTimeoutSeconds=5))
    assert "did not roll out" in node.logs[-1]


def test_a_controller_pod_whose_labels_have_changed_is_refused_and_other_pods_are_not(operator, namespace):
    operator.follow("kagent", VALUES)
    spec = namespace.get("deployments/kagent-controller")["spec"]["template"]["spec"]
    with pytest.raises(Refused, match=r"labels in kagent\.selector"):
        namespace.create("pods?dryRun=All", {"metadata": {"generateName": "kagent-controller-5d9c7b-"}, "spec": spec})
    for other in ({"generateName": "kagent-controller-agent-5d9c7b-"}, {"name": "bare", "labels": {"a": "b"}}):
        assert not has_sidecar(namespace.create("pods?dryRun=All", {"metadata": other, "spec": spec}))


def test_odd_values_reach_the_pod_unchanged_and_so_do_pull_secrets(operator, namespace):
    namespace.helm("upgrade", "kagent", KAGENT, values={"imagePullSecrets": [{"name": "theirs"}, {"name": "both"}]})
    env = [{"name": f"ODD_{at}", "value": text} for at, text in enumerate(ODD)]
    more = {"env": env, "config": {"admin": ODD}, "image": {"pullSecrets": ["both", "ours"]}}
    operator.follow("kagent", merged(VALUES, more | {"resources": {"limits": {"cpu": 0.5, "memory": 2 << 30}}}))
    [pod] = controllers(namespace)
    ours = our_container(pod["spec"])
    assert ours["env"][-len(ODD) :] == env
    assert [flag.removeprefix("--admin=") for flag in ours["args"] if flag.startswith("--admin=")] == ODD
    assert ours["resources"]["limits"] == {"cpu": "500m", "memory": "2147483648"}
    assert [secret["name"] for secret in pod["spec"]["imagePullSecrets"]] == ["theirs", "both", "ours"]


def test_a_pod_is_refused_while_the_mutation_is_missing_and_uninstalling_says_what_it_leaves(operator, namespace):
    assert "only kagent's own checks" in operator.follow("kagent", VALUES)
    namespace.kubectl("delete", "mutatingadmissionpolicybinding", f"share-proxy.{namespace.name}")
    assert "may not run without the share-proxy sidecar" in eventually(namespace.refusal_of_next_pod)
    operator.follow("kagent")
    assert has_sidecar(namespace.next_pod())

    assert "leaves-kagent-unguarded" in operator.follow("Uninstalling")
    assert [has_sidecar(pod) for pod in controllers(namespace)] == [False]
    assert namespace.name not in namespace.kubectl("get", "mutatingadmissionpolicy,validatingadmissionpolicy")


@pytest.mark.parametrize("server_side", ["true", "false"])
def test_a_patch_outlasts_an_upgrade_of_kagent_and_is_taken_out_whole(namespace, tmp_path, server_side):
    operator = Operator(namespace, tmp_path)
    namespace.helm("install", "kagent", KAGENT, f"--server-side={server_side}")
    operator.follow("The patch", with_kagent(inject="patch", guard=True))
    own = {"env": [{"name": "NEW", "value": "1"}], "volumes": [{"name": "theirs", "emptyDir": {}}], "tag": "2"}
    namespace.helm("upgrade", "kagent", KAGENT, values=own)
    pod = namespace.next_pod()
    assert has_sidecar(pod) and named(pod["spec"]["volumes"], "theirs") and "controller:2" in str(pod)

    namespace.kubectl("rollout", "status", "deploy/kagent-controller")
    # All but the last step, which needs a kubelet.
    check = blocks("Trying it")[1].replace("xargs -0 kubectl exec", "xargs -0 printf '%s\\n'")
    assert operator.run(check).splitlines()[8:] == our_container(pod["spec"])["args"][1:]

    operator.follow("The patch", block=1)
    pod = namespace.until_next_pod(lambda pod: not has_sidecar(pod))
    assert "share-proxy" not in str(pod) and not namespace.list("services") and not namespace.list("networkpolicies")


@pytest.mark.parametrize("loss", [replace_kagent, reinstall_kagent])
def test_with_the_guard_a_lost_patch_is_loud(operator, namespace, loss):
    operator.follow("The patch", with_kagent(inject="patch", guard=True))
    loss(namespace)
    assert "Apply the render of share-proxy's chart again" in eventually(namespace.refusal_of_next_pod)
    operator.follow("The patch")
    assert has_sidecar(namespace.next_pod())
    namespace.kubectl("set", "env", "deploy/kagent-controller", "-c", "controller", "HTTP_SERVER_ADDRESS=:18083")
    assert "must listen only on 127.0.0.1" in namespace.refusal_of_next_pod()


def test_the_cluster_refuses_a_patch_whose_selector_is_not_the_controllers(operator):
    with pytest.raises(Refused, match=r"conflict.*\.spec\.selector"):
        operator.follow("The patch", with_kagent(inject="patch", selector={"app.kubernetes.io/instance": "other"}))


def test_the_move_from_a_patch_to_a_policy_and_back_makes_no_pod_without_the_sidecar(operator, namespace):
    operator.follow("The patch", with_kagent(inject="patch", guard=True))
    eventually(lambda: all(map(has_sidecar, controllers(namespace))))
    since = namespace.get("pods")["metadata"]["resourceVersion"]

    operator.follow("From one to the other", VALUES)
    assert "initContainers" not in namespace.get("deployments/kagent-controller")["spec"]["template"]["spec"]
    operator.follow("kagent", merged(VALUES, {"config": {"maxTtl": "1d"}, "service": {"port": 81}}))
    assert flags_of(namespace.next_pod()["spec"])["--max-ttl"] == "1d"
    assert [port["port"] for port in namespace.get("services/share-proxy")["spec"]["ports"]] == [81]

    operator.follow("From one to the other", with_kagent(inject="patch", guard=True), block=1)
    eventually(lambda: "--max-ttl" not in str(controllers(namespace)))
    assert namespace.list("services") and namespace.list("networkpolicies")
    path = f"/api/v1/namespaces/{namespace.name}/pods?watch=1&resourceVersion={since}&timeoutSeconds=1"
    made = [json.loads(line) for line in namespace.cluster.http.get(f"{path}&labelSelector=version").iter_lines()]
    assert len(made) > 2 and all(has_sidecar(event["object"]) for event in made)


def test_the_patch_as_a_post_renderer(namespace, tmp_path):
    operator = Operator(namespace, tmp_path)
    (tmp_path / "kagent.yaml").write_text(
        namespace.helm("template", "kagent", KAGENT).replace(
            "{name: kagent-controller}", f"{{name: kagent-controller, namespace: {namespace.name}}}"
        )
    )
    operator.follow("As a post-renderer", with_kagent(inject="patch", guard=True))
    kustomization, flux = map(yaml.safe_load, blocks("As a post-renderer", "yaml"))
    [renderer] = flux["spec"]["postRenderers"]
    [patch] = renderer["kustomize"]["patches"]
    # Flux runs kustomize on what Helm has rendered.
    inline = {"resources": ["kagent.yaml"], "patches": [patch | {"patch": (tmp_path / "sidecar.yaml").read_text()}]}
    for each in (kustomization, inline):
        (tmp_path / "kustomization.yaml").write_text(json.dumps(each))
        operator.run("kubectl apply -k .")
        assert has_sidecar(namespace.next_pod()) and namespace.list("networkpolicies")
        namespace.kubectl("delete", "deploy/kagent-controller")


def test_a_release_cannot_take_kagents_deployment_by_mistake(operator, namespace):
    operator.follow("The patch", with_kagent(inject="patch"))
    with pytest.raises(Refused, match="for helm template only"):
        operator.follow("From one to the other")
    assert "share-proxy" not in namespace.helm("list")
