"""A limit on `ephemeral-storage` covers the folders that a command can write."""

import pytest

from harness import images


@pytest.mark.full
def test_a_sandbox_that_fills_its_folders_beyond_its_limit_is_evicted(namespace):
    """No one folder is over the limit. The kubelet measures about once a minute."""
    namespace.agent(image=images.BUSYBOX, resources={"limits": {"ephemeral-storage": "200Mi"}})
    quiet = namespace.ready_sandbox("quiet")
    fill = "for folder in /tmp $HOME /workspace; do dd if=/dev/zero of=$folder/zeros bs=1M count=70; done; sleep 3600"

    filler = namespace.sandbox("filler", command=["sh", "-ec", fill])

    assert "ephemeral local storage" in filler.wait_for("Stalled", reason="Evicted", timeout=300)["message"]
    assert quiet.conditions()["Ready"] == "True"
