"""The test cluster can run a pod in a user namespace."""

from harness import images
from harness.pods import Pod

SCRIPT = "touch /owned && chown 1234 /owned && stat -c %u /owned && cat /proc/self/uid_map"


def run_as_root(namespace, name, host_users):
    """The owner that root gave a file, and the node's id for that root."""
    container = {"name": "main", "image": images.TOOLS, "command": ["sh", "-c", SCRIPT]}
    spec = {
        "hostUsers": host_users,
        "securityContext": {"runAsUser": 0},
        "restartPolicy": "Never",
        "containers": [container],
    }
    namespace.apply({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec})
    pod = Pod(namespace.name, "pod", name)
    pod.wait_for_phase("Succeeded")
    owner, inside, on_the_node, _ = map(int, pod.logs().split())
    assert inside == 0
    return owner, on_the_node


def test_root_in_a_user_namespace_is_not_the_node_s_root(namespace):
    owner, on_the_node = run_as_root(namespace, "mapped", host_users=False)

    assert owner == 1234
    assert on_the_node >= 65536
    assert run_as_root(namespace, "unmapped", host_users=True) == (1234, 0)
