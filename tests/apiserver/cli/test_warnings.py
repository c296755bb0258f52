"""What a server says it has ignored reaches the user."""


def test_the_servers_warnings_go_to_standard_error(machine, stand_in):
    stand_in.answer("/auth/keys", {"data": []}, headers={"Warning": r'299 - "unknown field \"a\"", 299 - "more"'})
    target = ["--url", stand_in.url, "--ca-file", stand_in.ca]

    said = machine.run("keys", "list", *target, CLOISTER_TOKEN="sesame")

    assert 'warning: unknown field "a"\nwarning: more\n' in said.stderr
    assert "unknown" not in said.stdout
