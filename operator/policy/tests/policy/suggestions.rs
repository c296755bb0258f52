use cloister_policy::Observations;
use proptest::prelude::*;

use super::*;

fn suggested(requests: impl IntoIterator<Item = (&'static str, String)>) -> String {
    let mut seen = Observations::default();
    requests.into_iter().for_each(|(method, path)| seen.request(to("a.x"), 443, method, &path));
    seen.suggest().iter().map(Rule::to_yaml).collect()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn one_rule_for_each_host_allows_all_that_was_seen(
        requests in prop::collection::vec(("GET|PUT|odd", "[ab]\\.x", "(/[a-d]{1,2}){1,4}|/[a*%2f5;.' /]{0,8}"), 1..30),
    ) {
        let mut seen = Observations::default();
        requests.iter().for_each(|(method, host, path)| seen.request(to(host), 443, method, path));
        let policy = policy(seen.suggest(), vec![]);
        let hosts: std::collections::HashSet<_> = requests.iter().map(|(_, host, _)| host).collect();
        prop_assert_eq!(policy.granted().count(), hosts.len());
        for (method, host, path) in &requests {
            prop_assert!(allows(&policy, method, host, path), "{} {}", method, path);
        }
    }
}

#[test]
fn a_few_paths_are_listed_and_many_are_folded() {
    assert_eq!(
        suggested([("GET", "/a".into()), ("POST", "/b/c".into())]),
        "- host: a.x\n  methods: [GET, POST]\n  paths: [/a, /b/c]\n"
    );
    let many = (0..100).map(|n| ("GET", format!("/repos/acme/{n}/readme")));
    assert_eq!(
        suggested(many),
        "- host: a.x\n  methods: [GET]\n  paths: [/repos/acme/**]\n  websocket: false\n"
    );
}

#[test]
fn what_a_sandbox_sent_stays_text_in_the_yaml() {
    assert_eq!(
        suggested([("NO", "/a],host:'x".into())]),
        "- host: a.x\n  methods: ['NO']\n  paths: ['/a%5D%2Chost%3A%27x']\n"
    );
}
