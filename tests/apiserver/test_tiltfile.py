"""Runs the Tiltfile in the Starlark interpreter that Tilt embeds, with Tilt's functions recorded."""

import os

import pytest
import yaml
from starlark_go import Starlark

from harness.commands import REPO, helm

TILT = """
calls = {}

def recorder(function, result = None):
    def record(*args, **kwargs):
        calls.setdefault(function, []).append(dict(kwargs, args = list(args)))
        return result
    return record

local_resource = recorder("local_resource")
docker_build = recorder("docker_build")
helm = recorder("helm", "the rendered chart")
encode_yaml = recorder("encode_yaml")
k8s_yaml = recorder("k8s_yaml")
k8s_resource = recorder("k8s_resource")

def getenv(name):
    return {"HOME": "/home/dev"}[name]

def join(*parts):
    return "/".join(parts)
"""


@pytest.fixture(scope="module")
def calls():
    # This binding has no structs, so the `os` module's functions are called by their own names.
    tiltfile = (REPO / "Tiltfile").read_text().replace("os.path.join", "join").replace("os.getenv", "getenv")
    starlark = Starlark()
    starlark.exec(TILT + tiltfile)
    return starlark.get("calls")


@pytest.fixture(scope="module")
def deployment(calls):
    [chart] = calls["helm"]
    values = [f"--set={value}" for value in chart["set"]]
    rendered = helm("template", chart["name"], REPO / chart["args"][0], "--namespace", chart["namespace"], *values)
    [found] = [item for item in yaml.safe_load_all(rendered.stdout) if item and item["kind"] == "Deployment"]
    return found


def test_the_image_is_built_from_the_binaries_by_the_one_dockerfile(calls):
    [binaries], [image] = calls["local_resource"], calls["docker_build"]
    script, folder = binaries["args"][1]

    assert os.access(REPO / script, os.X_OK)
    assert all((REPO / path).exists() for path in binaries["deps"])
    assert image["args"][1] == folder
    assert image["dockerfile"] == "Dockerfile"


def test_the_chart_runs_the_built_image_as_operator_and_as_broker(calls, deployment):
    [image] = calls["docker_build"]
    [operator] = deployment["spec"]["template"]["spec"]["containers"]
    environment = {variable["name"]: variable.get("value") for variable in operator["env"]}

    assert {"args": ["the rendered chart"]} in calls["k8s_yaml"]
    assert operator["image"].split(":")[0] == image["args"][0]
    assert environment["CLOISTER_IMAGE"] == operator["image"]
    assert image["match_in_env_vars"]


def test_the_deployment_waits_for_the_binaries(calls, deployment):
    [binaries], [resource] = calls["local_resource"], calls["k8s_resource"]

    assert resource["args"] == [deployment["metadata"]["name"]]
    assert resource["resource_deps"] == [binaries["args"][0]]
