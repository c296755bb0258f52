"""The scripted model APIs take only the real key. This is the control for the tests of the coding agents."""

import pytest

from coding_agents.programs import CLAUDE, CODEX, GEMINI


@pytest.mark.parametrize(
    ("program", "path"),
    [(CLAUDE, "/v1/messages"), (CODEX, "/responses"), (GEMINI, "/v1beta/models/any:generateContent")],
    ids=["claude", "codex", "gemini"],
)
def test_the_model_api_refuses_a_placeholder(direct, program, path):
    def status(key):
        header = {"bearer": "Authorization: Bearer"}.get(next(iter(program.header_form)))
        header = header or f"{program.header_form['header']['name']}:"
        request = [program.base_url + path, "--data", "{}", "--header", f"{header} {key}"]
        return int(direct.curl(*request, "--output", "/dev/null", "--write-out", "%{http_code}").stdout)

    assert status(f"cloister-placeholder-{program.key}") == 401
    assert status(program.real_key) == 400
