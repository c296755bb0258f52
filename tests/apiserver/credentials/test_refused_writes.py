"""A write that the API server refuses loses no value and no key."""

from apiserver import admission, broker, kubelet, release
from credentials.parts import bearer_to
from harness import api, operator
from harness.resources import Resource
from harness.waiting import eventually

AUTHORITY = Resource(operator.NAMESPACE, "secret", "cloister-authority")


def test_the_old_value_works_until_its_binding_has_the_new_destinations(namespace):
    admin, path = api.cluster_admin(namespace), f"/projects/{namespace.name}/secrets"

    def store(value, host):
        return admin.post(path, key="TOKEN", value=value, inject=bearer_to(host))

    def served(stream):
        return [(each["value"], "new.example.com" in str(each)) for each in stream.configuration["credentials"]]

    assert store("old-value", "old.example.com").body
    [binding] = namespace.items("secretbindings")
    namespace.agent(secrets=["TOKEN"])

    with admission.refused("UPDATE", Resource(namespace.name, "secretbinding", binding["metadata"]["name"])):
        assert admission.MESSAGE in store("new-value", "new.example.com").refused(400)

    # The sandbox is new, so its broker gets what is stored now, and nothing that the operator remembers for it.
    with broker.connected(kubelet.ready(namespace.sandbox()).pod()) as stream:
        eventually(lambda: served(stream) == [("old-value", False)], "the old value, for the old host")

        assert store("new-value", "new.example.com").body

        eventually(lambda: served(stream) == [("new-value", True)], "the new value, for the new host")
    eventually(lambda: len(namespace.items("secrets")) == 1, "only the Secret in use to be left")


def test_a_deleted_authority_is_restored_although_the_first_try_fails():
    before = AUTHORITY.get()["data"]

    def refusals():
        return sum(admission.MESSAGE in line and AUTHORITY.name in line for line in release.logs().splitlines())

    with admission.refused("CREATE", AUTHORITY):
        AUTHORITY.delete()
        eventually(refusals, "the operator to try to restore it")
        assert not AUTHORITY.exists()

    assert eventually(AUTHORITY.get, "the operator to try again")["data"] == before
