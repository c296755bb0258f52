use cloister_policy::{Observations, Refusal, WebSockets, preset_rules};
use proptest::prelude::*;

use super::*;

fn open(policy: &Policy, host: &str, path: &str) -> Result<(), Refusal> {
    policy
        .decide(&to(host), 443, Traffic::WebSocket { method: "GET", path: &RequestPath::new(path) })
        .map(drop)
}

fn closed(target: &str) -> Rule {
    Rule { websockets: WebSockets::Refused, ..rule(target) }
}

fn rules() -> impl Strategy<Value = Vec<Rule>> {
    let one = ("\\*|[ab]\\.x", prop::option::of("GET|PUT"), any::<Option<bool>>()).prop_map(
        |(host, method, stated)| {
            let websockets = stated.map(WebSockets::from).unwrap_or_default();
            Rule { methods: Vec::from_iter(method), websockets, ..rule(&host) }
        },
    );
    prop::collection::vec(one, 0..4)
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_websocket_is_a_get_that_the_rules_which_refuse_it_do_not_match(
        allow in rules(), limit in rules(), host in "[ab]\\.x",
    ) {
        let build = |allow, limit| Policy { limits: vec![layer(Some(limit), vec![])], ..policy(allow, vec![]) };
        let open_ones = |rules: &[Rule]| rules.iter().filter(|rule| !rule.websockets.are_refused()).cloned().collect();
        let expected = allows(&build(open_ones(&allow), open_ones(&limit)), "GET", &host, "/");
        let policy = build(allow, limit);
        prop_assert_eq!(open(&policy, &host, "/").is_ok(), expected);
        prop_assert!(expected || policy.decide(&to(&host), 443, Traffic::Opaque).is_err());
    }
}

#[test]
fn a_guardrail_refuses_websockets_by_name_and_ends_passthrough() {
    let mut policy = policy(vec![Rule { passthrough: true, ..rule("a.x") }], vec![]);
    assert_eq!(open(&policy, "a.x", "/"), Ok(()));
    policy.limits.push(layer(Some(vec![closed("*")]), vec![]));
    assert_eq!(open(&policy, "a.x", "/"), Err(Refusal::NoWebSocket { rule: "*".into() }));
    assert!(allows(&policy, "POST", "a.x", "/") && !policy.passes_through(&to("a.x"), 443));
}

#[test]
fn a_deny_rule_catches_a_websocket_as_it_does_a_get() {
    let policy = policy(vec![rule("a.x")], vec![with_paths(rule("a.x"), &["/exec"])]);
    assert!(open(&policy, "a.x", "/feed").is_ok() && open(&policy, "a.x", "/exec").is_err());
}

#[test]
fn the_read_only_hosts_of_presets_take_no_websocket() {
    let opens = |preset, host| open(&policy(preset_rules(preset).unwrap(), vec![]), host, "/").is_ok();
    for (preset, host) in [
        ("npm", "registry.npmjs.org"),
        ("pypi", "pypi.org"),
        ("crates", "crates.io"),
        ("go", "proxy.golang.org"),
        ("debian", "deb.debian.org"),
        ("github", "raw.githubusercontent.com"),
    ] {
        assert!(!opens(preset, host), "{host}");
    }
    assert!(opens("openai", "api.openai.com"));
}

#[test]
fn a_suggested_rule_allows_a_websocket_only_where_one_was_seen() {
    let mut seen = Observations::default();
    seen.websocket(to("a.x"), 443, "/feed");
    seen.request(to("a.x"), 8443, "GET", "/feed");
    seen.request(to("b.x"), 443, "GET", "/feed");
    let stated = Vec::from_iter(seen.suggest().iter().map(|rule| rule.websockets));
    assert_eq!(stated, [WebSockets::Allowed, WebSockets::Refused, WebSockets::Refused]);
}
