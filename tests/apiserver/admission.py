"""Has the API server refuse one kind of write, so that a test can stop the operator between two steps."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from harness import kube, operator
from harness.resources import Resource
from harness.waiting import eventually

MESSAGE = "a test refuses this write"


@contextmanager
def refused(operation: str, resource: Resource) -> Iterator[None]:
    """The operation is CREATE or UPDATE. The object must exist when the block begins.

    The operator's dry runs pass, so that it meets the refusal only at the write itself.
    """
    document = resource.get()
    kind, name = kube.kind_of(document), f"refusal-{secrets.token_hex(4)}"

    def is_refused() -> bool:
        try:
            if operation == "CREATE":
                fresh = document | {"metadata": {"name": resource.name}}
                kube.request("POST", kind.path(resource.namespace), fresh, dryRun="All")
            else:
                kube.request("PATCH", resource.path, {"metadata": {"labels": {"tried": "yes"}}}, dryRun="All")
        except kube.ApiError as error:
            return MESSAGE in str(error)
        return False

    rule = {"apiGroups": [kind.group], "apiVersions": ["*"], "operations": [operation], "resources": [kind.plural]}
    place = {"matchLabels": {"kubernetes.io/metadata.name": resource.namespace}}
    is_spared = f"object.metadata.name != '{resource.name}'"
    is_spared += f" || request.dryRun && request.userInfo.username == '{operator.USER}'"
    policy = {
        "matchConstraints": {"resourceRules": [rule], "namespaceSelector": place},
        "validations": [{"expression": is_spared, "message": MESSAGE}],
    }
    specs = {
        "ValidatingAdmissionPolicy": policy,
        "ValidatingAdmissionPolicyBinding": {"policyName": name, "validationActions": ["Deny"]},
    }
    with ExitStack() as stack:
        for part, spec in specs.items():
            head = {"apiVersion": "admissionregistration.k8s.io/v1", "kind": part, "metadata": {"name": name}}
            kube.create("", head | {"spec": spec})
            stack.callback(Resource("", part, name).delete)
        eventually(is_refused, "the policy to apply")
        yield
    eventually(lambda: not is_refused(), "the policy to be dropped")
