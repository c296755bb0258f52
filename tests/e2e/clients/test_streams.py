"""gRPC and WebSocket clients. Each waits for an answer before it says more, so a relay that buffers would hang."""

import json

import pytest

from clients.scripts import failure, node, output, python
from clients.services import ECHO

GRPC_CHANNEL = f"""
import grpc, json, os, queue
channel = grpc.secure_channel("{ECHO.host}", grpc.ssl_channel_credentials())
metadata = [("authorization", "Bearer " + os.environ["ECHO_TOKEN"])]
"""

GRPC_UNARY = python(f"""{GRPC_CHANNEL}
message = os.urandom(1_000_000)
reply, call = channel.unary_unary("/test.Echo/One").with_call(message, metadata=metadata)
print(json.dumps([reply == message, call.code().name, dict(call.trailing_metadata())["echo-count"]]))
""")

# After a refused handshake, the threaded client now and then waits for ever for its own reader.
WEBSOCKETS = python(f"""
import asyncio, json, os
from websockets.asyncio.client import connect
async def main():
    headers = {{"Authorization": "Bearer " + os.environ["ECHO_TOKEN"]}}
    async with connect("wss://{ECHO.host}/websocket", additional_headers=headers) as socket:
        echoed = []
        for message in ["one", os.urandom(500_000), "three"]:
            await socket.send(message)
            echoed.append(await socket.recv() == message)
        await (await socket.ping())
    print(json.dumps([echoed, socket.close_code]))
asyncio.run(main())
""")


@pytest.fixture(scope="module")
def services():
    return [ECHO]


def test_a_unary_grpc_call_gets_its_reply_and_trailers(bound):
    assert json.loads(output(bound, GRPC_UNARY)) == [True, "OK", "1"]


def test_a_two_way_grpc_stream_takes_turns(bound):
    script = python(f"""{GRPC_CHANNEL}
outbox = queue.Queue()
call = channel.stream_stream("/test.Echo/Many")(iter(outbox.get, None), metadata=metadata)
replies = []
for message in [b"one", b"two", b"three"]:
    outbox.put(message)
    replies.append(next(call).decode())
outbox.put(None)
print(json.dumps([replies, list(call), call.code().name, dict(call.trailing_metadata())["echo-count"]]))
""")

    assert json.loads(output(bound, script)) == [["one", "two", "three"], [], "OK", "3"]


@pytest.mark.parametrize("messages", [0, 2], ids=["with-no-reply", "after-replies"])
def test_a_grpc_error_keeps_its_status_and_trailers(bound, messages):
    script = python(f"""{GRPC_CHANNEL}
call = channel.stream_stream("/test.Echo/Many")(iter([b"x"] * {messages}), metadata=[*metadata, ("echo-status", "5")])
try:
    list(call)
except grpc.RpcError as error:
    print(json.dumps([error.code().name, error.details(), dict(error.trailing_metadata())["echo-count"]]))
""")

    assert json.loads(output(bound, script)) == ["NOT_FOUND", "as requested", str(messages)]


def test_the_server_refuses_grpc_without_the_binding(unbound):
    assert "StatusCode.UNAUTHENTICATED" in failure(unbound, GRPC_UNARY)


def test_python_s_websockets_exchanges_messages_and_closes_cleanly(bound):
    assert json.loads(output(bound, WEBSOCKETS)) == [[True, True, True], 1000]


def test_node_s_websocket_exchanges_messages_and_closes_cleanly(bound):
    script = node(f"""
import {{ once }} from "node:events";
const socket = new WebSocket("wss://{ECHO.host}/websocket");
await once(socket, "open");
const replies = [];
for (const message of ["one", "two"]) {{
  socket.send(message);
  replies.push((await once(socket, "message"))[0].data);
}}
socket.close(1000);
console.log(JSON.stringify([replies, (await once(socket, "close"))[0].code]));
""")

    assert json.loads(output(bound, script)) == [["one", "two"], 1000]


def test_the_server_refuses_a_websocket_without_the_binding(unbound):
    assert "HTTP 401" in failure(unbound, WEBSOCKETS)
