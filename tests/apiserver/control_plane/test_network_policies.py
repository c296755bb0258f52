"""The operator undoes every change to a sandbox's NetworkPolicies."""

from apiserver import kubelet
from harness.namespaces import allowing
from harness.resources import Resource
from harness.waiting import eventually


def test_a_tampered_or_deleted_network_policy_is_restored(placed_namespace, placement):
    placed_namespace.agent(egress=allowing("api.example.com"))
    kubelet.ready(placed_namespace.sandbox())
    originals = placed_namespace.items("networkpolicies")
    assert len(originals) == {"Sidecar": 1, "Pod": 3}[placement]

    def essence(policy):
        return policy["spec"], policy["metadata"].get("labels"), policy["metadata"].get("ownerReferences")

    for original in originals:
        policy = Resource(placed_namespace.name, "networkpolicy", original["metadata"]["name"])
        for change in (
            {"spec": {"egress": [{}], "ingress": [{}]}},
            {"spec": {"podSelector": {"matchLabels": {"nobody": "here"}}, "policyTypes": ["Ingress"]}},
            {"metadata": {"labels": None}},
            {"metadata": {"ownerReferences": None}, "spec": {"egress": [{}]}},
            None,
        ):
            policy.patch(**change) if change else policy.kubectl("delete", "--wait=false")
            eventually(lambda p=policy, o=original: essence(p.get()) == essence(o), f"{change} to be undone", 20)
