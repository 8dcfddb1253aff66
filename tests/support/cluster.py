"""A real Kubernetes API server, and namespaces in it. No controller and no kubelet runs: node.py stands in for them."""

import contextlib
import json
import os
import ssl
import uuid
from pathlib import Path

import httpx
import trustme
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from support.helm import TOOLS, Refused, run
from support.processes import Process, eventually, free_port, listens

GROUPS = {"deployments": "/apis/apps/v1", "jobs": "/apis/batch/v1", "networkpolicies": "/apis/networking.k8s.io/v1"}
# The tests' own definitions of these take any fields.
CUSTOM_KINDS = {
    "HTTPRoute": "gateway.networking.k8s.io",
    "ServiceMonitor": "monitoring.coreos.com",
    "PrometheusRule": "monitoring.coreos.com",
}


def free_ports(count):
    return list(dict.fromkeys(free_port() for _ in range(count * 4)))[:count]


def definition(kind, group):
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "metadata": {"name": f"{kind.lower()}s.{group}", "annotations": {"api-approved.kubernetes.io": "unapproved"}},
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": f"{kind.lower()}s"},
            "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
        },
    }


class Cluster(contextlib.ExitStack):
    def __init__(self, directory: Path):
        super().__init__()
        self.port, store, peer = free_ports(3)
        self.url, token, authority = f"https://127.0.0.1:{self.port}", uuid.uuid4().hex, trustme.CA()
        self.authority = authority.cert_pem.bytes().decode()
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(directory / "server.pem")
        plain = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        (directory / "accounts.pem").write_bytes(rsa.generate_private_key(65537, 2048).private_bytes(*plain))
        (directory / "ca.pem").write_text(self.authority)
        (directory / "users").write_text(f"{token},admin,admin,system:masters\n")
        etcd = [f"--{flag}-client-urls=http://127.0.0.1:{store}" for flag in ("listen", "advertise")]
        etcd += [f"--listen-peer-urls=http://127.0.0.1:{peer}", "--data-dir=etcd", "--unsafe-no-fsync"]
        self.enter_context(Process([TOOLS / "etcd", *etcd], cwd=directory)).wait_until(lambda: listens(store))
        flags = f"""
            --etcd-servers=http://127.0.0.1:{store} --bind-address=127.0.0.1 --secure-port={self.port}
            --advertise-address=127.0.0.1 --endpoint-reconciler-type=none --service-cluster-ip-range=10.96.0.0/16
            --tls-cert-file=server.pem --tls-private-key-file=server.pem --token-auth-file=users
            --authorization-mode=RBAC
            --service-account-issuer={self.url} --service-account-jwks-uri={self.url}/openid/v1/jwks
            --service-account-key-file=accounts.pem --service-account-signing-key-file=accounts.pem"""
        server = Process([TOOLS / "kube-apiserver", *flags.split()], cwd=directory)
        self.callback(server.process.wait)
        self.callback(server.process.kill)
        trust, admin = ssl.create_default_context(cadata=self.authority), {"Authorization": f"Bearer {token}"}
        self.http = httpx.Client(base_url=self.url, verify=trust, headers=admin, trust_env=False, timeout=30)
        self.callback(self.http.close)
        server.wait_until(lambda: listens(self.port) and self.http.get("/readyz").is_success)
        for kind, group in CUSTOM_KINDS.items():
            self.call("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", definition(kind, group))
        config = {
            "clusters": [{"name": "it", "cluster": {"server": self.url, "certificate-authority": "ca.pem"}}],
            "users": [{"name": "it", "user": {"token": token}}],
            "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}],
            "current-context": "it",
        }
        (directory / "config").write_text(json.dumps(config))
        (directory / "config").chmod(0o600)
        self.env = {"KUBECONFIG": str(directory / "config"), "HOME": str(directory), "PATH": f"{TOOLS}:{os.defpath}"}

    def call(self, method, path, body=None):
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        answer = self.http.request(method, path, json=body, headers={"Content-Type": kind})
        if not answer.is_success:
            raise Refused(answer.text)
        return answer.json()


class Namespace:
    """A new one, under Pod Security's level restricted."""

    def __init__(self, cluster):
        self.cluster, self.name = cluster, f"n{uuid.uuid4().hex[:8]}"
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        cluster.call("POST", "/api/v1/namespaces", {"metadata": {"name": self.name, "labels": labels}})
        self.create("serviceaccounts", {"metadata": {"name": "default"}})
        self.create("configmaps", {"metadata": {"name": "kube-root-ca.crt"}, "data": {"ca.crt": cluster.authority}})

    def call(self, method, path, body=None):
        group = GROUPS.get(path.partition("/")[0], "/api/v1")
        return self.cluster.call(method, f"{group}/namespaces/{self.name}/{path}", body)

    def get(self, path):
        return self.call("GET", path)

    def list(self, kind):
        return self.get(kind)["items"]

    def create(self, path, body):
        return self.call("POST", path, body)

    def secret(self, name, **data):
        self.create("secrets", {"metadata": {"name": name}, "stringData": data})

    def token(self, account, audience=None):
        request = {"spec": {"audiences": [audience] if audience else []}}
        return self.create(f"serviceaccounts/{account}/token", request)["status"]["token"]

    def helm(self, *arguments, values=None):
        given = [] if values is None else ["--values", "-"]
        return run("helm", *arguments, "-n", self.name, *given, text=json.dumps(values), env=self.cluster.env)

    def kubectl(self, *arguments, text=""):
        return run("kubectl", "-n", self.name, *arguments, text=text, env=self.cluster.env)

    def next_pod(self):
        """What the API server makes of a new pod of the one Deployment, or its refusal."""
        [deployment] = self.list("deployments")
        template = deployment["spec"]["template"]
        return self.create("pods?dryRun=All", template | {"metadata": template["metadata"] | {"name": "next"}})

    def refusal_of_next_pod(self):
        try:
            self.next_pod()
        except Refused as refusal:
            return str(refusal)
        return ""

    def until_next_pod(self, condition):
        """An API server takes a second to load a policy, or to forget one."""
        return eventually(lambda: not self.refusal_of_next_pod() and condition(pod := self.next_pod()) and pod)
