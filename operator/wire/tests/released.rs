//! The messages that the released parts sent must still open, with nothing lost.
#![cfg(test)]

use std::fs;

use cloister_wire::{
    AuditRecord, Bootstrap, CheckIn, Configuration, MintAnswer, MintRequest, Report,
    exec::{Entry, Exit, Fault, Frame, Handshake, Kind, Request, Side},
    gate,
    protocol::{PeerProtocol, withhold_unsupported},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

fn recorded(path: &str) -> Vec<u8> {
    fs::read(format!("../../tests/released/wire/{path}")).unwrap()
}

/// A message may gain fields, but keeps each that it had.
fn assert_keeps(now: &Value, released: &Value, place: &str) {
    match (now, released) {
        (Value::Object(now), Value::Object(released)) => {
            for (name, value) in released {
                assert_keeps(now.get(name).unwrap_or(&Value::Null), value, &format!("{place}.{name}"));
            }
        }
        (Value::Array(now), Value::Array(released)) if now.len() == released.len() => {
            now.iter().zip(released).for_each(|(now, released)| assert_keeps(now, released, place));
        }
        _ => assert_eq!(now, released, "{place}"),
    }
}

fn open<T: Serialize + DeserializeOwned>(json: &[u8], place: &str) -> T {
    let message: T = serde_json::from_slice(json).unwrap_or_else(|error| panic!("{place}: {error}"));
    assert_keeps(&json!(message), &serde_json::from_slice(json).unwrap(), place);
    message
}

fn open_lines<T: Serialize + DeserializeOwned>(path: &str) -> Vec<T> {
    let text = String::from_utf8(recorded(path)).unwrap();
    let messages = Vec::from_iter(text.lines().map(|line| open(line.as_bytes(), path)));
    assert!(!messages.is_empty(), "{path}");
    messages
}

#[test]
fn a_brokers_configurations_open_and_a_released_broker_is_withheld_nothing_of_them() {
    for name in ["sidecar", "pod", "warm"] {
        for mut configuration in open_lines::<Configuration>(&format!("broker/configuration-{name}.jsonl")) {
            assert!(
                withhold_unsupported(&mut configuration, &PeerProtocol::version_1()).is_empty(),
                "{name}"
            );
        }
    }
}

#[test]
fn a_brokers_reports_mints_and_audit_lines_open() {
    open_lines::<Report>("broker/reports.jsonl");
    open_lines::<MintRequest>("broker/mint-requests.jsonl");
    open_lines::<MintAnswer>("broker/mint-answers.jsonl");
    for line in String::from_utf8(recorded("broker/audit.jsonl")).unwrap().lines() {
        let record: AuditRecord = serde_json::from_str(line).unwrap();
        assert_keeps(&json!(record), &serde_json::from_str(line).unwrap(), "audit");
    }
}

#[test]
fn the_lines_of_the_control_port_open() {
    open_lines::<CheckIn>("runner/check-ins.jsonl");
    open_lines::<Bootstrap>("runner/briefings.jsonl");
}

#[test]
fn a_gates_configurations_requests_and_answers_open() {
    open_lines::<gate::Configuration>("gate/configuration-runtime.jsonl");
    open_lines::<gate::Configuration>("gate/configuration-sandboxes.jsonl");
    open_lines::<gate::Rpc>("gate/questions.jsonl");
    open_lines::<gate::Caller>("gate/answers/holder.json");
    open_lines::<gate::Caller>("gate/answers/initiator.json");
    open_lines::<gate::CallerToken>("gate/answers/caller-token.json");
    open_lines::<gate::Refusal>("gate/answers/refusal.json");
}

fn frames(mut bytes: &[u8]) -> Vec<Frame> {
    let mut frames = Vec::new();
    while let Some((head, rest)) = bytes.split_first_chunk() {
        let mut frame = Frame::from_head(*head).unwrap();
        let length = frame.payload.len();
        frame.payload.copy_from_slice(&rest[..length]);
        assert_eq!(frame.encode(), bytes[..head.len() + length]);
        frames.push(frame);
        bytes = &rest[length..];
    }
    assert!(bytes.is_empty());
    frames
}

#[test]
fn both_sides_of_a_call_to_a_runner_prove_themselves_and_their_frames_open() {
    let key = String::from_utf8(recorded("runner/calls/access-key.txt")).unwrap().into();
    let calls = [
        ("exec", Kind::Exit),
        ("terminal", Kind::Exit),
        ("tool", Kind::Answer),
        ("upload", Kind::Answer),
        ("download-1", Kind::Answer),
        ("download-2", Kind::Exit),
        ("failure", Kind::Failure),
    ];
    for (name, last_kind) in calls {
        let [operator, runner] =
            ["operator", "runner"].map(|side| recorded(&format!("runner/calls/{name}.{side}.bin")));
        let at = |bytes: &[u8], start: usize| *bytes[start..].first_chunk::<32>().unwrap();
        let handshake = Handshake { key: &key, operator: at(&operator, 0), runner: at(&runner, 0) };
        assert!(handshake.accepts(Side::Operator, &at(&operator, 32)), "{name}");
        assert!(handshake.accepts(Side::Runner, &at(&runner, 32)), "{name}");

        let request = open::<Request>(&frames(&operator[64..])[0].payload, name);
        let last = frames(&runner[64..]).pop().unwrap();
        assert_eq!(last.kind, last_kind, "{name}");
        match (last.kind, request) {
            (Kind::Exit, _) => drop(open::<Exit>(&last.payload, name)),
            (Kind::Failure, _) => drop(open::<Fault>(&last.payload, name)),
            (_, Request::Upload { .. }) => drop(open::<Entry>(&last.payload, name)),
            (_, Request::List { .. }) => drop(open::<Vec<Entry>>(&last.payload, name)),
            _ => drop(open::<Value>(&last.payload, name)),
        }
    }
}
