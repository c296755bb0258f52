"""Calls and turns, with a played runner."""

from contextlib import closing

from apiserver import gate, kubelet, release, runner
from apiserver.calls import hang_up, posted
from harness import api
from harness.waiting import consistently, eventually


def test_a_call_whose_caller_hung_up_while_the_pod_started_never_reaches_the_runner(namespace, marker):
    namespace.agent()
    admin, sandbox = api.cluster_admin(namespace), namespace.sandbox()
    kubelet.pod_of(sandbox)

    with closing(posted(admin, sandbox, [marker])) as impatient:
        eventually(lambda: marker in release.logs(), "the call's audit line")
        hang_up(impatient)

    with closing(posted(admin, sandbox, ["awaited"])) as patient, runner.started(sandbox) as played:
        call = played.next_call()
        assert call.command == ["awaited"]
        call.finish("done")
        assert b'"type":"exit"' in patient.getresponse().read()
        consistently(lambda: not played.is_called(), "no other call", duration=1)


def test_a_session_goes_on_after_an_earlier_turns_secret_is_deleted(namespace):
    played_gate = gate.Gate.of_new_agent(namespace)
    session = played_gate.start("first")

    with runner.started(session) as played:

        def answer(number):
            played.next_call().finish(f"answer {number}")
            assert gate.answer_of(session, number) == f"answer {number}"

        answer(1)
        assert played_gate.resume(session, "second").ok
        answer(2)

        gate.turn_secret(session, 1).delete()

        resumed = played_gate.resume(session, "third")
        assert resumed.ok, resumed
        answer(3)
