use cloister_policy::{
    Destination, HeaderForm, Injection, Layer, RateLimit, RequestPath, Rule, Target, Traffic, WebSockets,
    preset_rules,
};

use super::{Capability::*, *};
use crate::{Configuration, Credential, MintedCredential};

fn stated(headers: &[(&str, String)]) -> PeerProtocol {
    PeerProtocol::from_headers(|wanted| {
        headers.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value.as_bytes())
    })
}

fn host(pattern: &str) -> Rule {
    Rule::new(Target::Host(pattern.parse().unwrap()), vec![443])
}

fn get(pattern: &str) -> Rule {
    Rule { methods: vec!["GET".into()], ..host(pattern) }
}

fn under(pattern: &str, path: &str) -> Rule {
    Rule { paths: vec![path.parse().unwrap()], ..host(pattern) }
}

fn limited(rule: Rule) -> Rule {
    Rule { rate_limit: Some(RateLimit { requests: 1, seconds: 1 }), ..rule }
}

fn configured(allow: Vec<Rule>, deny: Vec<Rule>) -> Configuration {
    let mut configuration = Configuration::default();
    configuration.policy.agent = Layer { allow: Some(allow.into()), deny: deny.into(), ..Layer::default() };
    configuration
}

fn destination(name: &str) -> Destination {
    host(name).target.exact_name().unwrap()
}

fn allows(configuration: &Configuration, name: &str, path: &str) -> bool {
    let traffic = Traffic::Request { method: "GET", path: &RequestPath::new(path) };
    configuration.policy.decide(&destination(name), 443, traffic).is_ok()
}

/// Returns what a peer that lacks one capability is sent. Peers that have it must be sent everything.
fn without(capability: Capability, whole: &Configuration) -> Configuration {
    let mut sent = whole.clone();
    for peer in [PeerProtocol::current(), PeerProtocol::version_1()] {
        assert!(withhold_unsupported(&mut sent, &peer).is_empty());
        assert_eq!(&sent, whole);
    }
    let mut peer = PeerProtocol::current();
    peer.capabilities.remove(&capability);
    assert_eq!(withhold_unsupported(&mut sent, &peer), [capability].into());
    assert!(withhold_unsupported(&mut sent.clone(), &peer).is_empty(), "something unreadable is left");
    sent
}

#[test]
fn a_peer_that_states_nothing_is_the_first_release() {
    assert_eq!(stated(&[]), PeerProtocol::version_1());
    assert_eq!(stated(&PeerProtocol::current().to_headers()), PeerProtocol::current());
}

#[test]
fn a_peer_has_only_the_known_capabilities_that_it_lists() {
    let newer = stated(&[(VERSION_HEADER, "9".into()), (CAPABILITIES_HEADER, "newer, rule-paths".into())]);
    assert_eq!(newer, PeerProtocol { version: 9, capabilities: [RulePaths].into() });
    assert_eq!(stated(&[(VERSION_HEADER, "x".into())]), PeerProtocol { version: 0, capabilities: [].into() });
}

#[test]
fn the_names_on_the_wire_are_frozen() {
    let [version, capabilities] = PeerProtocol::version_1().to_headers();
    assert_eq!(version, ("cloister-protocol", "1".into()));
    let names = "rule-methods,rule-paths,rate-limits,injection-exceptions";
    assert_eq!(capabilities, ("cloister-capabilities", names.into()));
}

#[test]
fn an_allow_rule_that_would_be_read_as_wider_is_removed() {
    for (capability, rule) in [
        (RuleMethods, get("a.test")),
        (RulePaths, under("a.test", "/x")),
        (RateLimits, limited(host("a.test"))),
    ] {
        let whole = configured(vec![rule, host("b.test")], vec![]);
        assert!(allows(&whole, "a.test", "/x"));
        let sent = without(capability, &whole);
        assert!(!allows(&sent, "a.test", "/x"));
        assert!(allows(&sent, "b.test", "/x"));
    }
}

#[test]
fn the_first_release_keeps_its_presets_and_loses_a_rule_that_is_written_to_refuse_websockets() {
    let mut sent = configured(preset_rules("pypi").unwrap(), vec![]);
    assert!(withhold_unsupported(&mut sent, &PeerProtocol::version_1()).is_empty());
    assert!(allows(&sent, "pypi.org", "/"));
    assert!(!serde_json::to_string(&sent.policy).unwrap().contains("websockets"));

    let mut sent = configured(vec![Rule { websockets: WebSockets::Refused, ..host("a.test") }], vec![]);
    assert!(withhold_unsupported(&mut sent, &PeerProtocol::current()).is_empty());
    assert!(allows(&sent, "a.test", "/"));
    assert_eq!(withhold_unsupported(&mut sent, &PeerProtocol::version_1()), [RuleWebSockets].into());
    assert!(!allows(&sent, "a.test", "/"));
}

#[test]
fn a_guardrail_that_loses_its_only_allow_rule_allows_nothing() {
    let mut whole = configured(vec![host("a.test")], vec![]);
    whole.policy.limits.push(Layer { allow: Some(vec![get("a.test")].into()), ..Layer::default() });
    assert!(allows(&whole, "a.test", "/"));
    assert!(!allows(&without(RuleMethods, &whole), "a.test", "/"));
}

#[test]
fn a_deny_rule_that_cannot_be_read_denies_its_whole_host() {
    let whole = configured(vec![host("*")], vec![under("a.test", "/admin")]);
    assert!(allows(&whole, "a.test", "/"));
    let sent = without(RulePaths, &whole);
    assert!(!allows(&sent, "a.test", "/") && !allows(&sent, "a.test", "/admin"));
    assert!(allows(&sent, "b.test", "/admin"));
}

#[test]
fn traffic_does_not_escape_a_rate_limit_through_a_later_rule_or_audit_mode() {
    let rule = limited(under("a.test", "/x"));
    let mut audited = configured(vec![rule.clone()], vec![]);
    audited.policy.agent.audit = true;
    for whole in [configured(vec![rule, host("*")], vec![]), audited] {
        assert!(!allows(&without(RulePaths, &whole), "a.test", "/x"));
        let sent = without(RateLimits, &whole);
        assert!(!allows(&sent, "a.test", "/x") && allows(&sent, "a.test", "/y"));
    }
}

#[test]
fn traffic_that_was_read_does_not_pass_unread_through_a_later_rule() {
    let whole = configured(vec![get("a.test"), Rule { passthrough: true, ..host("*") }], vec![]);
    assert!(!whole.policy.passes_through(&destination("a.test"), 443));
    let sent = without(RuleMethods, &whole);
    assert!(!sent.policy.passes_through(&destination("a.test"), 443));
    assert!(sent.policy.passes_through(&destination("b.test"), 443));
}

#[test]
fn a_credential_that_would_go_to_more_places_is_removed() {
    let bearer = |rule| Injection::new(vec![rule], HeaderForm::Bearer);
    let excepting = |rule| Injection { except: vec![rule].into(), ..bearer(host("*")) };
    for (capability, injection) in [
        (InjectionExceptions, excepting(host("a.test"))),
        (RulePaths, excepting(under("a.test", "/x"))),
        (RuleMethods, bearer(get("a.test"))),
    ] {
        let mut whole = Configuration::default();
        for (key, injection) in [("NARROW", injection), ("PLAIN", bearer(host("a.test")))] {
            let injections = vec![injection];
            whole.credentials.push(Credential {
                key: key.into(),
                value: "x".into(),
                injections: injections.clone(),
            });
            whole.minted.push(MintedCredential {
                key: key.into(),
                cache_key: String::new(),
                version: String::new(),
                signs_for_aws: false,
                injections,
            });
        }
        let sent = without(capability, &whole);
        assert_eq!(sent.credentials, whole.credentials[1..]);
        assert_eq!(sent.minted, whole.minted[1..]);
    }
}
