"""The test hosts, seen from outside any sandbox."""

import json
import os
import secrets
import urllib.request
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from harness.resources import Json

PUBLIC_ADDRESS = "203.0.113.10"
PRIVATE_ADDRESS = "10.200.0.2"
IPV6_ADDRESS = "2001:db8::10"

ECHO_PORT = 7007
GREETING_PORT = 7022
GREETING = "hello from the test hosts\r\n"
OPEN_PROXY = "http://proxy.example.com:3128"
PASSWORD_PROXY = "http://employee:proxy-password@proxy.example.com:3129"
# The hosts keep their record from one run to the next, so each run has a name of its own.
CORPORATE_ISSUER = f"issuer-{secrets.token_hex(4)}.example.com"


def ca_certificate() -> str:
    return Path(os.environ["TEST_HOSTS_CA"]).read_text()


def arrivals(marker: str) -> list[Json]:
    """What reached the hosts with the marker in its target, host, headers or raw data, oldest first."""
    found: list[Json] = _admin("GET", "/arrivals", marker=marker)
    return found


def received_header(marker: str, name: str) -> list[str]:
    """The header's values in the latest request with the marker."""
    found = arrivals(marker)
    assert found, f"no request with {marker} arrived"
    values: list[str] = found[-1]["headers"].get(name.lower(), [])
    return values


def model_requests(marker: str) -> list[Json]:
    """The bodies with the marker in them that the scripted model APIs accepted, oldest first."""
    found: list[Json] = _admin("GET", "/model-requests", marker=marker)
    return found


def put_repo(repo: str, token: str) -> str:
    """Creates a private repository named like `acme/shop`, or changes its token. Returns its URL."""
    _admin("PUT", f"/repos/{repo}", token=token)
    return f"https://git.example.com/{repo}.git"


def commit_subjects(repo: str) -> list[str]:
    """Newest first."""
    return [commit["subject"] for commit in _admin("GET", f"/repos/{repo}/commits")]


def trust_key(issuer: str, pem: str) -> None:
    """Gives github.example.com and google.example.com the public key of an App's id or an account's address."""
    _admin("PUT", f"/public-keys/{issuer}", pem=pem)


def put_front(name: str, pod_address: str) -> None:
    """Serves a pod's plain HTTP port under a name below example.com."""
    _admin("PUT", f"/fronts/{name}", to=pod_address)


def _admin(method: str, path: str, **query: str) -> Any:
    request = urllib.request.Request(f"{os.environ['TEST_HOSTS_ADMIN']}{path}?{urlencode(query)}", method=method)
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with without_proxy.open(request, timeout=30) as response:
        return json.load(response)
