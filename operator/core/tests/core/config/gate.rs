//! What a gate is told, and which pods are an Agent's gates.

use cloister_core::{
    config::{client_secret, gate_agent, gate_configuration},
    reason::Reason,
    render::Part,
    resolve::agent_named,
    state::{Fetched, Kind},
    status::Problem,
};
use cloister_wire::gate::{Backend, Check, Configuration, Entry};
use serde_json::{Value, json};

use super::{
    owner,
    scene::{NAMESPACE, Scene},
};

fn service() -> Value {
    json!({"spec": {"clusterIP": "10.0.0.7", "selector": {"app": "any"}, "ports": [{"port": 80}]}})
}

fn with_ingress(ingress: Value) -> Scene {
    let mut scene = Scene::new();
    scene.apply(Kind::Agent, "chat", json!({"spec": {"image": "tools", "ingress": ingress}}));
    let source = json!({"secretKeyRef": {"name": "key", "key": "value"}});
    scene.apply(
        Kind::SecretBinding,
        "key",
        json!({"spec": {"key": "KEY", "source": source, "exposeTo": ["Gate"]}}),
    );
    scene.put_secret("key", &"k".repeat(32));
    scene.apply(Kind::Service, "verifier", service());
    scene
}

fn configure(scene: &Scene) -> (Configuration, Vec<Problem>) {
    let observed = scene.observed();
    gate_configuration(&observed, agent_named(&observed, NAMESPACE, "chat").unwrap())
}

#[test]
fn an_entry_that_cannot_be_resolved_refuses_in_its_place() {
    type Change = fn(&mut Scene);
    let jwt = json!({"jwtHmac": {"issuer": "acme", "audiences": ["chat"], "secret": "KEY"}});
    let external = json!({"external": {"service": "verifier"}});
    let cases: [(&Value, Change, Reason); 7] = [
        (&jwt, |scene| scene.delete(Kind::SecretBinding, "key"), Reason::BindingNotFound),
        (&jwt, |scene| scene.state.put_secret(NAMESPACE, "key", Fetched::Missing), Reason::SecretNotFound),
        (&jwt, |scene| scene.state.put_secret(NAMESPACE, "key", Fetched::NotYet), Reason::Progressing),
        (&jwt, |scene| scene.put_secret("key", "short"), Reason::SecretUnusable),
        (
            &jwt,
            |scene| scene.apply(Kind::SecretBinding, "key", json!({"spec": {"exposeTo": ["Runtime"]}})),
            Reason::NotExposed,
        ),
        (&external, |scene| scene.delete(Kind::Service, "verifier"), Reason::ServiceNotFound),
        (
            &external,
            |scene| scene.apply(Kind::Service, "verifier", json!({"spec": {"selector": null}})),
            Reason::ServiceNotFound,
        ),
    ];
    for (entry, change, reason) in cases {
        let mut scene = with_ingress(json!({"auth": [entry, {"none": {}}]}));
        let (configuration, problems) = configure(&scene);
        assert!(problems.is_empty() && configuration.auth[0] != Entry::Unavailable, "{problems:?}");

        change(&mut scene);
        let (configuration, problems) = configure(&scene);
        assert_eq!(configuration.auth, [Entry::Unavailable, Entry::None], "{reason}");
        let [problem] = &problems[..] else { panic!("{problems:?}") };
        assert_eq!((problem.reason, problem.is_unknown()), (reason, reason == Reason::Progressing));
        assert!(problem.message.starts_with("spec.ingress.auth[0]: "), "{}", problem.message);
    }
}

#[test]
fn a_channel_refuses_if_it_lacks_its_secret_or_repeats_a_path() {
    let slack = json!({"slack": {"secret": "KEY"}});
    let scene = with_ingress(json!({"channels": [slack, slack, {"github": {"secret": "ABSENT"}}]}));
    let (configuration, problems) = configure(&scene);
    let checks = Vec::from_iter(configuration.channels.into_iter().map(|channel| channel.check));
    assert_eq!(
        checks,
        [Check::Slack { secret: "k".repeat(32).into() }, Check::Unavailable, Check::Unavailable]
    );
    let reasons = Vec::from_iter(problems.iter().map(|problem| problem.reason));
    assert_eq!(reasons, [Reason::InvalidSpec, Reason::BindingNotFound]);
}

#[test]
fn the_backend_is_only_a_service_that_the_agent_owns() {
    let mut scene = with_ingress(json!({"auth": [{"none": {}}]}));
    assert_eq!(configure(&scene).0.backend, Backend::Sandboxes);
    scene.apply(Kind::Agent, "chat", json!({"spec": {"runtime": {"image": "app"}}}));
    scene.apply(Kind::Service, "chat-runtime", service());
    assert_eq!(configure(&scene).0.backend, Backend::Unavailable);
    scene.apply(
        Kind::Service,
        "chat-runtime",
        json!({"metadata": {"ownerReferences": owner("Agent", "chat")}}),
    );
    assert_eq!(configure(&scene).0.backend, Backend::Runtime("10.0.0.7:80".parse().unwrap()));
}

#[test]
fn a_pod_is_a_gate_only_with_the_gates_labels_and_account_and_while_there_is_an_ingress() {
    let mut scene = with_ingress(json!({"auth": [{"none": {}}]}));
    let agent = agent_named(&scene.observed(), NAMESPACE, "chat").unwrap().clone();
    scene.apply(Kind::Pod, "gate", json!({"metadata": {"labels": Part::Gate.labels(&agent)}}));
    scene.apply(Kind::Pod, "runtime", json!({"metadata": {"labels": Part::Runtime.labels(&agent)}}));
    let is_gate = |scene: &Scene, pod: &str, account: &str| {
        let observed = scene.observed();
        gate_agent(&observed, observed.pods().get(NAMESPACE, pod).unwrap(), account).is_some()
    };
    let account = Part::Gate.account(&agent);
    assert!(is_gate(&scene, "gate", &account));
    assert!(!is_gate(&scene, "gate", "default"));
    assert!(!is_gate(&scene, "runtime", &account));
    scene.apply(Kind::Agent, "chat", json!({"spec": {"ingress": null}}));
    assert!(!is_gate(&scene, "gate", &account));
}

#[test]
fn a_client_secret_goes_only_where_and_how_its_binding_says() {
    let sign_in = json!({"issuer": "https://login.example.com", "clientId": "app", "clientSecret": "KEY"});
    // Whether it may go to /token, to /upload, and in a body.
    let allowed = |spec: Value| {
        let mut scene =
            with_ingress(json!({"url": "https://app.example.com", "auth": [{"signIn": sign_in}]}));
        scene.apply(Kind::SecretBinding, "key", json!({"spec": spec}));
        let observed = scene.observed();
        let agent = agent_named(&observed, NAMESPACE, "chat").unwrap();
        let sign_in = agent.spec.ingress.as_ref().unwrap().sign_in().unwrap();
        match client_secret(&observed, agent, sign_in) {
            Ok(secret) => {
                let secret = secret.unwrap();
                assert!(!secret.may_go_to(&"api.github.com".parse().unwrap(), 443, "/token"));
                let goes_to = |path| secret.may_go_to(&"login.example.com".parse().unwrap(), 443, path);
                Some([goes_to("/token"), goes_to("/upload"), secret.may_go_in_body])
            }
            Err(problem) => {
                assert!(
                    problem.reason == Reason::NotExposed && problem.message.contains("SignIn"),
                    "{problem:?}"
                );
                assert_eq!(configure(&scene).0.auth, [Entry::Unavailable]);
                None
            }
        }
    };
    let hosts = ["login.example.com"];
    let bearer = json!({"hosts": hosts, "bearer": {}});
    let basic = |username, paths| json!({"hosts": hosts, "basic": {"username": username}, "paths": paths});
    let exact = basic("app", json!(["/token"]));

    assert_eq!(allowed(json!({"inject": [bearer, exact], "preset": "github"})), Some([true, false, false]));
    assert_eq!(allowed(json!({"inject": [exact], "exposeTo": ["SignIn"]})), Some([true, false, true]));
    assert_eq!(
        allowed(json!({"inject": [bearer], "preset": "github", "exposeTo": ["SignIn"]})),
        Some([true; 3])
    );
    assert_eq!(allowed(json!({"preset": "github", "exposeTo": ["SignIn"]})), None);
    for entry in
        [bearer, basic("other", json!(["/token"])), basic("app", json!(["/**"])), basic("app", json!(null))]
    {
        assert_eq!(allowed(json!({"inject": [entry]})), None, "{entry}");
    }
}
