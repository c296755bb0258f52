"""What callers, brokers and gates see of a replica that restarts, or that loses the API server."""

import signal
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import pytest

from apiserver import broker, gate, kubelet, release, runner
from apiserver.calls import attached
from harness import api, images
from harness.namespaces import allowing
from harness.waiting import consistently, eventually


@pytest.fixture
def replica():
    """The test may leave it in any state, since another takes its place."""
    yield release.replicas[0]
    release.stop()
    release.start()


@contextmanager
def while_closing(replica, sandbox):
    """Tells the replica to stop. The block begins once it has left the Service and has only open calls to wait for."""
    with broker.connected(sandbox.pod()) as stream:
        replica.process.send_signal(signal.SIGTERM)
        eventually(lambda: stream.endings, "the replica to end its brokers' streams")
    consistently(lambda: replica.process.poll() is None, "the replica to wait for the call", duration=1)
    yield
    assert replica.process.wait(60) == 0


def test_a_stopping_replica_lets_a_command_on_a_websocket_finish(namespace, replica):
    namespace.agent()
    admin, sandbox = api.cluster_admin(namespace), namespace.sandbox()

    with runner.started(sandbox) as played, closing(attached(admin, sandbox, ["make"])) as socket:
        call = played.next_call()
        with while_closing(replica, sandbox):
            call.finish("built")

            assert socket.outcome() == ("built", 0)


def test_a_stopping_replica_lets_a_turn_finish(namespace, replica):
    session = gate.Gate.of_new_agent(namespace).start("a question")

    with runner.started(session) as played:
        call = played.next_call()
        with while_closing(replica, session):
            call.finish("an answer")

    assert gate.answer_of(session, 1) == "an answer"


def test_a_restart_changes_the_pods_of_no_gate_and_no_runtime(namespace):
    def templates():
        return [gate.template_of(namespace, name) for name in ("agent-gate", "agent-runtime")]

    agent = namespace.agent(ingress=gate.INGRESS, runtime={"image": images.BUSYBOX})
    before = templates()

    with release.stopped():
        # No template depends on this. Its status shows that the new replica has reconciled the Agent.
        agent.patch(spec={"egress": allowing("api.example.com")})
    eventually(lambda: agent.status()["observedGeneration"] == 2, "the new replica to reconcile the Agent")

    assert templates() == before


def test_a_kubernetes_token_gets_503_while_the_api_server_cannot_be_asked(namespace, replica):
    caller = api.service_account(namespace, "caller")
    assert caller.get("/auth/me").ok

    with replica.cut_off():
        answer = caller.get("/auth/me")

        assert "cannot be checked now" in answer.refused(503)
        assert int(answer.headers["retry-after"]) > 0
        api.Client("not-a-token").get("/auth/me").refused(401)

    eventually(lambda: caller.get("/auth/me").ok, "the token to be accepted again")


@pytest.mark.full
def test_a_replica_with_dead_watches_stands_down_only_for_a_sound_one(namespace):
    namespace.agent()
    pod = kubelet.ready(namespace.sandbox()).pod()
    member = api.member(namespace)

    def answers(replica):
        caller = replace(member, address=(replica.address, api.POD_PORT))
        return replica.probe("/readyz"), caller.get("/auth/me").status

    with release.upgraded(replicas=2), broker.connected(pod) as stream, ExitStack() as first_is_cut_off:
        first, second = release.replicas
        first_is_cut_off.enter_context(first.cut_off())

        with second.cut_off():
            eventually(lambda: all(each.probe("/freshz") != 200 for each in (first, second)), "both to be stale")
            # A replica that had a sound peer would stand down after 9 s.
            consistently(lambda: answers(first) == answers(second) == (200, 200), "both to serve", duration=12)
            assert stream.endings == 0

        eventually(lambda: answers(first) == (503, 503), "the first to stand down")
        eventually(lambda: (stream.endings, stream.status) == (1, 503), "its stream to end, and the next to be refused")
        assert answers(second) == (200, 200)
        assert first.probe("/.well-known/jwks.json") == 200

        first_is_cut_off.close()
        eventually(lambda: answers(first) == (200, 200) and stream.status == 200, "the first to serve again")
