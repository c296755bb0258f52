"""The API under a name and a certificate of the installation's own."""

from apiserver import release
from harness import api, operator
from harness.commands import run
from harness.namespaces import Namespace

NAME = "cloister.example.com"


def test_the_supplied_certificate_serves_the_published_name_and_no_other(tmp_path):
    certificate, key = tmp_path / "tls.crt", tmp_path / "tls.key"
    subject = ["-subj", f"/CN={NAME}", "-addext", f"subjectAltName=DNS:{NAME}"]
    run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-noenc", *subject, "-keyout", key, "-out", certificate)
    pair = {"tls.crt": certificate.read_text(), "tls.key": key.read_text()}
    secret = Namespace(operator.NAMESPACE).secret("test-api-tls", **pair)

    def fetch():
        route = ["--noproxy", "*", "--resolve", f"{NAME}:443:{api.service_address()[0]}", "--retry", "10"]
        return run(
            "curl",
            "-fsS",
            *route,
            "--retry-connrefused",
            "--cacert",
            certificate,
            f"https://{NAME}/openapi.json",
            check=False,
        )

    assert "certificate" in fetch().stderr
    with release.upgraded(api={"url": f"https://{NAME}", "tlsSecret": secret.name}):
        assert fetch().json()["servers"] == [{"url": f"https://{NAME}"}]
        # Brokers come by the Service's name, and know only the internal CA.
        assert api.ANONYMOUS.get("/auth/jwks").ok
    secret.delete()
