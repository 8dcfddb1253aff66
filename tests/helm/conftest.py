import pytest

from support.cluster import Cluster, Namespace
from support.manual import Operator
from support.node import Node


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def node(cluster):
    with Node(Namespace(cluster)) as node:
        yield node


@pytest.fixture
def namespace(node):
    return node.namespace


@pytest.fixture
def operator(namespace, tmp_path):
    return Operator(namespace, tmp_path)
