//! What one access decision costs under 100 bindings and under 10,000.
//! It fails if the same questions cost over twice as much.

use std::{
    error::Error,
    hint::black_box,
    time::{Duration, Instant},
};

use cloister_policy::access::{Declared, Directory, Permission, Place, Principal, Subject, Tenancy};
use serde_json::{Value, json};

/// Bindings, and how many of their users take turns to ask. The last case also pays for cache misses.
const CASES: [(usize, usize); 3] = [(100, 50), (10_000, 50), (10_000, 5_000)];
const TARGET: f64 = 2.0;
const READ: Permission = Permission::named("orgfs:read");
const QUESTIONS: usize = 20_000;
/// Few enough that most batches run without being preempted.
const BATCH: usize = 200;
const ROUNDS: usize = 20;

/// One org, in which each user is a member, has a binding, and is alone in a group that has another.
fn directory(bindings: usize) -> Result<Directory, serde_json::Error> {
    let role = json!({"roles": [{"name": "reader", "scope": "org", "permissions": [READ]}]});
    let binding = |subject: &Value, prefix: String| json!({"subject": subject, "roles": ["reader"], "scope": {"orgfs": {"allowPrefixes": [prefix]}}});
    let of_user = |number| {
        let user = json!({"type": "user", "id": email(number)});
        let group = json!({"type": "group", "id": format!("team-{number}")});
        json!({
            "members": [{"user": user["id"], "role": "member"}],
            "groups": [{"name": group["id"], "members": [user]}],
            "bindings": [binding(&user, format!("/users/{number}/")), binding(&group, format!("/teams/{number}/"))],
        })
    };
    let mut policies = Vec::new();
    for (position, spec) in [role].into_iter().chain((0..bindings / 2).map(of_user)).enumerate() {
        let access = serde_json::from_value(spec)?;
        policies.push(Declared::new("acme", &position.to_string(), access));
    }
    let namespaces = [("acme".into(), None), ("shop".into(), Some("acme".into()))].into();
    Ok(Directory::new(Tenancy { system: "system".into(), namespaces }, policies, |_, key| Ok(key.into())))
}

fn email(number: usize) -> String {
    format!("user-{number:05}@example.com")
}

/// Returns the checks to time, in a scattered order. Half are denied.
fn questions(askers: usize) -> Vec<(Principal, String)> {
    let question = |turn: usize| {
        let number = turn * 7919 % askers;
        (Principal::new(Subject::user(&email(number))), format!("/teams/{}/q4.md", number + turn % 2))
    };
    (0..QUESTIONS).map(question).collect()
}

fn time(directory: &Directory, batch: &[(Principal, String)]) -> Duration {
    let start = Instant::now();
    let is_allowed =
        |(who, path): &&(_, String)| directory.can(who, Place::Project("shop"), READ, Some(path));
    assert_eq!(black_box(batch).iter().filter(is_allowed).count(), BATCH / 2);
    start.elapsed() / BATCH as u32
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut cases = Vec::new();
    for (bindings, askers) in CASES {
        cases.push((directory(bindings)?, questions(askers), Vec::new()));
    }
    // The cases take turns, so that other work on the machine slows them alike.
    for _ in 0..ROUNDS {
        for (directory, questions, times) in &mut cases {
            times.extend(questions.chunks(BATCH).map(|batch| time(directory, batch)));
        }
    }
    let median = |(.., times): &mut (_, _, Vec<Duration>)| {
        *times.select_nth_unstable(ROUNDS * QUESTIONS / BATCH / 2).1
    };
    let medians: Vec<_> = cases.iter_mut().map(median).collect();
    let ratio = |case: usize| medians[case].div_duration_f64(medians[0]);
    println!("| Bindings | Users who ask | One decision, median | Ratio |\n|---|---|---|---|");
    for (case, (bindings, askers)) in CASES.into_iter().enumerate() {
        println!("| {bindings} | {askers} | {} ns | {:.2} |", medians[case].as_nanos(), ratio(case));
    }
    if ratio(1) <= TARGET { Ok(()) } else { Err("the same questions cost over twice as much".into()) }
}
