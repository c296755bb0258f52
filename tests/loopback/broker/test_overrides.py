"""Requests that ask the server to take them for another method or path."""

import pytest

from broker.requests import TOKEN, fetch
from harness import hosts
from loopback.broker.configuration import credential, injection, rule

PATH_HEADERS = ["X-Original-URL", "X-Rewrite-URL", "x_original_url", "X.Rewrite.Url", "X-Forwarded-Uri"]
METHOD_OVERRIDES = [
    ("_method=METHOD", []),
    ("%24httpMethod=METHOD", []),
    ("$httpHeaders=Accept:a%0D%0AX-HTTP-Method-Override%3A+METHOD%0D%0A", []),
    ("a=b;%5Fmethod=METHOD", []),
    ("_method=POST&_method=METHOD&_method=POST", []),
    ("", ["-H", "X.HTTP.Method.Override: METHOD"]),
    ("", ["-H", "X_Method-Override: METHOD"]),
]


@pytest.fixture(scope="module")
def sandbox(start_broker):
    return start_broker(
        rule("allow.example.com", methods=["POST", "PUT"], paths=["/public/**"]),
        *(rule(f"{name}.example.com") for name in ("deny", "inject", "open")),
        deny=[rule("deny.example.com", methods=["DELETE"]), rule("deny.example.com", paths=["/admin/**"])],
        credentials=[
            credential(
                injection("inject.example.com", methods=["POST", "PUT"], paths=["/public/**"]),
                injection("open.example.com"),
            )
        ],
    ).sandbox


@pytest.mark.parametrize("host", ["allow", "deny", "inject"])
def test_a_path_override_is_removed_where_the_path_matters(sandbox, host):
    def arrived(name):
        options = [word for header in PATH_HEADERS for word in ("-H", f"{header}: /admin")]
        headers = fetch(sandbox, f"https://{name}.example.com/public/x", "-X", "POST", *options).json()["headers"]
        return [header for header in PATH_HEADERS if header.lower() in headers]

    assert arrived(host) == []
    assert arrived("open") == PATH_HEADERS


@pytest.mark.parametrize(("query", "options"), METHOD_OVERRIDES)
def test_a_method_override_is_judged_by_allow_deny_and_inject(sandbox, marker, query, options):
    def post(host, method):
        words = [f"https://{host}.example.com/public/{marker}?{query}", "-X", "POST", *options]
        return fetch(sandbox, *(word.replace("METHOD", method) for word in words)).status

    assert [post("allow", "delete"), post("deny", "DELETE"), hosts.arrivals(marker)] == [403, 403, []]
    assert [post("inject", "DELETE"), hosts.received_header(marker, "Authorization")] == [200, []]
    assert [post(host, "PUT") for host in ("allow", "deny", "inject")] == [200, 200, 200]
    assert hosts.received_header(marker, "Authorization") == [f"Bearer {TOKEN}"]
