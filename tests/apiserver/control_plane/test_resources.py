"""An Agent's `resources`: what is refused at apply, the chart's defaults, and what `cloister doctor` says."""

import pytest

from apiserver import kubelet, release
from cli.machines import Machine
from harness import images, kube
from harness.namespaces import manifest
from harness.waiting import eventually

MISTAKES = {
    "a unit with B": ({"limits": {"memory": "2GB"}}, "limits.memory", "such as 2Gi"),
    "a misspelt name": ({"limits": {"memroy": "2Gi"}}, "limits", "write cpu, memory"),
    "thousandths": ({"limits": {"memory": "512m"}}, "limits.memory", "as in 512Mi"),
    "no unit": ({"limits": {"ephemeral-storage": 512}}, "limits.ephemeral-storage", "as in 512Mi"),
    "a negative number": ({"requests": {"cpu": -1}}, "requests.cpu", "not negative"),
    "a negative text": ({"limits": {"example.com/gpu": "-1"}}, "limits.example.com/gpu", "not negative"),
    "a request above": ({"requests": {"cpu": 2}, "limits": {"cpu": "500m"}}, "requests.cpu", "raise the limit"),
}
SOUND = [
    {},
    # This is a slip, but such a pod runs.
    {"requests": {"memory": "512m"}},
    {"limits": {"cpu": 2, "memory": 1 << 30, "nvidia.com/gpu": 1, "hugepages-2Mi": "64Mi"}},
    {"requests": {"cpu": "0.3", "memory": "1288490188800m"}, "limits": {"cpu": "300m", "memory": "1.2Gi"}},
    {"requests": {"memory": "1", "ephemeral-storage": 0}, "limits": {"memory": "129e6", "ephemeral-storage": "0"}},
]


def agents(resources):
    runtime = {"image": images.TOOLS, "resources": resources}
    return {
        "spec.resources": manifest("Agent", "agent", image=images.TOOLS, resources=resources),
        "spec.runtime.resources": manifest("Agent", "agent", image=images.TOOLS, runtime=runtime),
    }


@pytest.fixture(scope="module")
def shared(new_module_namespace):
    return new_module_namespace()


@pytest.mark.parametrize(("resources", "field", "advice"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_refused_with_its_field_and_a_remedy(shared, resources, field, advice):
    for place, agent in agents(resources).items():
        refusal = shared.refusal(agent)

        assert f"{place}.{field}:" in refusal.replace(".[", ".").replace("[", ".").replace("]", "")
        assert advice in refusal


def test_sound_resources_are_taken_and_ready(namespace):
    for number, resources in enumerate(SOUND):
        for agent in agents(resources).values():
            kube.request("POST", kube.kind_of(agent).path(namespace.name), agent, dryRun="All")
        namespace.agent(f"agent-{number}", resources=resources).wait_for("Ready")


@pytest.fixture
def editor(tmp_path, namespace):
    """Returns what the doctor says of resources to somebody who can read only the namespace."""
    namespace.kubectl("create", "role", "editor", "--verb=get,list", "--resource=agents.cloister.dev,limitranges")
    namespace.kubectl("create", "rolebinding", "editor", "--role=editor", "--user=editor")
    machine = Machine(tmp_path, {})
    machine.use_kubeconfig(namespace.name, "editor")

    def warnings():
        findings = [found for found in machine.json("doctor", status=1)["data"] if found["check"] == "resources"]
        return [found["detail"] for found in findings if found["outcome"] != "pass"]

    return warnings


def test_the_doctor_warns_until_the_agent_or_a_limit_range_sets_each_limit(namespace, editor):
    namespace.agent(resources={"limits": {"memory": "1Gi"}})
    [warning] = editor()
    assert "resources.limits.ephemeral-storage" in warning

    limits = [{"type": "Container", "max": {"ephemeral-storage": "1Gi"}}]
    namespace.apply(
        {"apiVersion": "v1", "kind": "LimitRange", "metadata": {"name": "disk"}, "spec": {"limits": limits}}
    )

    assert editor() == []


def test_the_charts_defaults_reach_the_pod_and_satisfy_the_doctor(namespace, editor):
    agent = namespace.agent(resources={"requests": {"memory": "2Gi"}})
    assert len(editor()) == 2

    with release.upgraded(sandboxes={"defaultLimits": {"memory": "1Gi", "ephemeral-storage": "3Gi"}}):
        [runner] = kubelet.ready(namespace.sandbox()).pod().get()["spec"]["containers"]

        assert runner["resources"]["limits"] == {"memory": "2Gi", "ephemeral-storage": "3Gi"}
        assert "3Gi" in agent.wait_for("DefaultDiskLimit")["message"]
        assert editor() == []

    eventually(lambda: "DefaultDiskLimit" not in agent.conditions(), "the condition to go with the default")
