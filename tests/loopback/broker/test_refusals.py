"""What the rules refuse, however it is dressed up, and what the sandbox is told."""

import pytest

from broker.requests import TOKEN, fetch, python
from harness import hosts
from loopback.broker.configuration import credential, injection, rule


@pytest.fixture(scope="module")
def sandbox(start_broker):
    return start_broker(
        rule("api.example.com", methods=["GET", "POST", "TRACE"], paths=["/repos/acme/**"]),
        rule("open.example.com"),
        deny=[rule("open.example.com", ports=[], paths=["/admin/**"])],
        credentials=[credential(injection("api.example.com"))],
    ).sandbox


def test_a_client_that_reads_only_after_its_upload_sees_the_403(sandbox):
    program = """
        import http.client
        connection = http.client.HTTPSConnection("api.example.com")
        connection.request("PUT", "/repos/acme/large", bytes(16 << 20))
        print(connection.getresponse().status)
    """

    assert python(sandbox, program) == "403"


def test_no_spelling_of_a_path_gets_around_the_rules(sandbox, marker):
    outside = [
        "/repos/acme/../evil",
        "/repos/acme/%2e%2e/evil",
        "/repos/acme/..%2fevil",
        "/repos/acme/%252e%252e/evil",
        "/repos/acme/..;/evil",
        "/repos/acme/..%5cevil",
        "/repos/acmeevil",
    ]
    denied = ["/admin", "//admin/x", "/%61dmin/x", "/ADMIN/x", "/x/../admin", "/admin;a=b/x", "/admin%2fx"]
    urls = [f"https://api.example.com{path}" for path in outside] + [
        f"https://open.example.com{path}" for path in denied
    ]

    assert {url: fetch(sandbox, f"{url}?{marker}").status for url in urls} == dict.fromkeys(urls, 403)
    assert hosts.arrivals(marker) == []
    assert fetch(sandbox, "https://api.example.com/repos/%61cme/shop").status == 200
    assert fetch(sandbox, "https://open.example.com/administer").status == 200


def test_a_denial_names_its_rule(sandbox):
    assert "the rule Agent/agent deny[0] denies it" in fetch(sandbox, "https://open.example.com/admin").body


def test_a_method_is_judged_even_in_an_override_header(sandbox):
    url = "https://api.example.com/repos/acme/shop"

    assert fetch(sandbox, url, "-X", "DELETE").status == 403
    assert fetch(sandbox, url, "-X", "POST", "-H", "X-HTTP-Method-Override: delete").status == 403
    assert fetch(sandbox, url, "-X", "POST", "-H", "X_HTTP_METHOD_OVERRIDE: DELETE").status == 403
    assert fetch(sandbox, url, "-X", "POST", "-H", "X-HTTP-Method-Override: GET, DELETE").status == 400
    assert fetch(sandbox, url, "-X", "POST", "-H", "X-HTTP-Method-Override: GET").status == 200


def test_trace_never_gets_the_credential(sandbox, marker):
    for method, expected in [("TRACE", []), ("GET", [f"Bearer {TOKEN}"])]:
        fetch(sandbox, f"https://api.example.com/repos/acme/{marker}", "-X", method)
        assert hosts.received_header(marker, "Authorization") == expected


@pytest.mark.parametrize("version", ["--http1.1", "--http2"])
def test_a_host_header_must_agree_with_the_sni(sandbox, direct, marker, version):
    url, fronting = f"https://open.example.com/repos/acme/{marker}", ["-H", "Host: api.example.com", version]

    response = fetch(sandbox, url, *fronting)

    assert (response.status, hosts.arrivals(marker)) == (403, [])
    assert "the connection was made for open.example.com" in response.body
    direct.curl(url, *fronting)
    assert hosts.arrivals(marker)[0]["host"] == "api.example.com"


@pytest.mark.parametrize("target", ["open.example.com", hosts.PUBLIC_ADDRESS])
def test_the_sni_must_agree_with_the_connect_target(sandbox, marker, target):
    url = f"https://api.example.com/repos/acme/{marker}"

    assert fetch(sandbox, url, "--connect-to", f"::{target}:", proxied=True).status == 403
    assert hosts.arrivals(marker) == []
    assert fetch(sandbox, url, proxied=True).status == 200


@pytest.mark.parametrize(
    ("head", "status"),
    [
        ("GET https://evil.example.com/MARKER HTTP/1.1\r\nHost: open.example.com", "403"),
        ("GET https://open.example.com/MARKER HTTP/1.1\r\nHost: evil.example.com", "403"),
        ("GET /MARKER HTTP/1.1\r\nHost: open.example.com\r\nHost: evil.example.com", "403"),
        ("GET /MARKER HTTP/1.1\r\nHost: open.example.com:8443", "403"),
        ("GET /MARKER HTTP/1.1\r\nHost: evil.example.com@open.example.com", "400"),
        ("GET /MARKER HTTP/1.1", "400"),
        ("CONNECT open.example.com:443 HTTP/1.1\r\nHost: open.example.com", "403"),
        ("GET /MARKER HTTP/1.1\r\nHost: OPEN.example.com.:443", "200"),
    ],
)
def test_a_request_has_one_host(sandbox, marker, head, status):
    answer = python(
        sandbox,
        f"""
        connection = tls("open.example.com")
        connection.sendall({head.replace("MARKER", marker)!r}.encode() + b"\\r\\n\\r\\n")
        print(connection.recv(12).decode())
    """,
    )

    assert answer == f"HTTP/1.1 {status}"
    assert len(hosts.arrivals(marker)) == (status == "200")


def test_an_upgrade_to_h2c_is_not_passed_on(sandbox, direct):
    upgrade = ["--http1.1", "-H", "Connection: Upgrade", "-H", "Upgrade: h2c"]

    assert "upgrade" not in fetch(sandbox, "https://open.example.com/", *upgrade).json()["headers"]
    assert "upgrade" in direct.curl("https://open.example.com/", *upgrade).json()["headers"]
