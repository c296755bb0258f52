"""Mistakes in an Agent's workspace."""

import pytest

from harness import images
from harness.namespaces import manifest


@pytest.mark.parametrize(
    ("fields", "phrase"),
    [
        ({"workspace": {"files": [{"configMap": "a", "path": "a/../.."}]}}, "no dot segment"),
        ({"workspace": {"files": [{"configMap": "a", "path": "/etc"}]}}, "no leading slash"),
        ({"workspace": {"volume": {"size": "10"}}}, "10Gi"),
        ({"workspace": {"orgfs": {}}, "warmPool": {"size": 1}}, "before its user is known"),
    ],
)
def test_a_mistake_is_refused_at_apply(namespace, fields, phrase):
    assert phrase in namespace.refusal(manifest("Agent", "wrong", image=images.BUSYBOX, **fields))
