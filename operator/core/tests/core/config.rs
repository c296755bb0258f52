//! What a broker is told, and when it gets no credential.

mod gate;
mod scene;

use cloister_core::{
    config::{Denial, KEEP_UNREAD_FOR, is_admitted},
    state::{Fetched, Kind},
};
use cloister_policy::Policy;
use scene::{Broker, NAMESPACE, Scene};
use serde_json::{Value, json};

const POD: &str = "job-pod";
const WARM_POD: &str = "coder-warm-1";
const NONE: [&str; 0] = [];

fn owner(kind: &str, name: &str) -> Value {
    json!([{"apiVersion": "cloister.dev/v1alpha1", "kind": kind, "name": name, "uid": format!("{name}-uid")}])
}

fn binding(key: &str, secret: &str, host: &str) -> Value {
    let source = json!({"secretKeyRef": {"name": secret, "key": "value"}});
    json!({"spec": {"key": key, "source": source, "inject": [{"hosts": [host], "bearer": {}}]}})
}

fn pod(component: &str) -> Value {
    json!({"metadata": {
        "labels": {"cloister.dev/component": component},
        "annotations": {"cloister.dev/user": "alice@example.com"},
        "ownerReferences": owner("Sandbox", "job"),
    }})
}

/// Returns a scene in which the Sandbox `job` runs in `POD`, with the one key `TOKEN`.
fn running() -> Scene {
    let mut scene = Scene::new();
    let egress = json!({"allow": [{"host": "api.example.com"}]});
    scene.apply(
        Kind::Agent,
        "coder",
        json!({"spec": {"image": "tools", "secrets": ["TOKEN"], "egress": egress}}),
    );
    scene.apply(Kind::SecretBinding, "token", binding("TOKEN", "first", "api.example.com"));
    scene.put_secret("first", "one");
    let spec = json!({"agentRef": {"name": "coder"}, "user": "alice@example.com"});
    let status = json!({"phase": "Running", "podName": POD, "podUid": "job-pod-uid"});
    scene.apply(Kind::Sandbox, "job", json!({"spec": spec, "status": status}));
    scene.apply(Kind::Pod, POD, pod("sandbox"));
    scene
}

/// Returns the same with the broker in a pod of its own, or not, and the name of the broker's pod.
fn placed(has_own_pod: bool) -> (Scene, &'static str) {
    let mut scene = running();
    if !has_own_pod {
        return (scene, POD);
    }
    scene.apply(Kind::Pod, POD, pod("runner"));
    scene.apply(Kind::Pod, "job-pod-broker", pod("broker"));
    (scene, "job-pod-broker")
}

fn assert_has_credentials(broker: &mut Broker, scene: &Scene, case: &str) {
    assert_eq!(broker.values(scene), ["one"], "{case}");
    let configuration = broker.configuration(scene);
    assert!(configuration.admitted && !configuration.lacks_secrets, "{case}");
    assert_ne!(configuration.launch.access_key.expose(), "", "{case}");
    assert_ne!(configuration.policy, Policy::default(), "{case}");
    assert_eq!(broker.may_use(scene, "TOKEN"), Ok(()), "{case}");
}

fn assert_has_none(broker: &mut Broker, scene: &Scene, case: &str) {
    let configuration = broker.configuration(scene);
    assert!(configuration.credentials.is_empty() && configuration.bindings.is_empty(), "{case}");
    assert!(configuration.lacks_secrets, "{case}");
    assert_eq!(configuration.launch, Default::default(), "{case}");
    assert_eq!(broker.may_use(scene, "TOKEN"), Err(Denial::Forbidden), "{case}");
}

#[test]
fn only_the_admitted_pod_of_a_live_sandbox_gets_credentials() {
    let bob = json!({"metadata": {"annotations": {"cloister.dev/user": "bob@example.com"}}});
    // The last column says whether the runner is still admitted, which is what a call into it needs.
    let cases = [
        ("the status names no pod", Kind::Sandbox, json!({"status": {"podUid": null}}), false),
        ("the status names another pod", Kind::Sandbox, json!({"status": {"podUid": "other"}}), false),
        ("the pod is another user's", Kind::Pod, bob, false),
        ("the sandbox has lost its user", Kind::Sandbox, json!({"spec": {"user": null}}), false),
        (
            "the sandbox is a later one of its name",
            Kind::Sandbox,
            json!({"metadata": {"uid": "later"}}),
            false,
        ),
        (
            "the pod is another sandbox's",
            Kind::Pod,
            json!({"metadata": {"ownerReferences": owner("Sandbox", "x")}}),
            false,
        ),
        ("it has succeeded", Kind::Sandbox, json!({"status": {"phase": "Succeeded"}}), true),
        ("it has failed", Kind::Sandbox, json!({"status": {"phase": "Failed"}}), true),
        ("it is suspended", Kind::Sandbox, json!({"status": {"phase": "Suspended"}}), true),
        (
            "it is being deleted",
            Kind::Sandbox,
            json!({"metadata": {"deletionTimestamp": "2030-01-01T00:00:00Z"}}),
            true,
        ),
    ];
    for (case, kind, patch, stays_admitted) in cases {
        for has_own_pod in [false, true] {
            let (mut scene, broker_pod) = placed(has_own_pod);
            let mut broker = scene.connect(broker_pod);
            assert_has_credentials(&mut broker, &scene, case);

            scene.apply(kind, if kind == Kind::Pod { POD } else { "job" }, patch.clone());
            assert_has_none(&mut broker, &scene, case);
            assert_has_none(&mut scene.connect(broker_pod), &scene, case);
            let observed = scene.observed();
            let sandbox = observed.sandboxes().get(NAMESPACE, "job").unwrap().0.as_ref().unwrap();
            assert_eq!(is_admitted(&observed, sandbox), stays_admitted, "{case}");
        }
    }
}

#[test]
fn a_second_pod_that_claims_to_be_the_sandboxs_gets_nothing() {
    for component in ["sandbox", "broker"] {
        let mut scene = running();
        scene.apply(Kind::Pod, "impostor", pod(component));
        let mut impostor = scene.connect("impostor");
        assert_has_none(&mut impostor, &scene, component);
        assert!(impostor.has_ended);
        assert_has_credentials(&mut scene.connect(POD), &scene, component);
    }
}

#[test]
fn a_key_that_the_agent_does_not_list_is_not_granted() {
    let mut scene = running();
    scene.apply(Kind::SecretBinding, "other", binding("OTHER", "first", "api.example.com"));
    let mut broker = scene.connect(POD);
    assert_has_credentials(&mut broker, &scene, "its own key");
    assert_eq!(broker.may_use(&scene, "OTHER"), Err(Denial::Forbidden));
}

#[test]
fn a_warm_pod_has_no_rule_or_credential_until_the_status_names_it_and_never_waits_again() {
    let mut scene = running();
    scene.delete(Kind::Pod, POD);
    scene.apply(Kind::Sandbox, "job", json!({"status": {"podName": null, "podUid": null}}));
    let metadata = json!({
        "labels": {"cloister.dev/component": "sandbox", "cloister.dev/warm": WARM_POD},
        "annotations": {"cloister.dev/agent": "coder"},
        "ownerReferences": owner("Agent", "coder"),
    });
    scene.apply(Kind::Pod, WARM_POD, json!({"metadata": metadata}));
    let mut broker = scene.connect(WARM_POD);
    assert_has_none(&mut broker, &scene, "warm");
    let warm = broker.configuration(&scene);
    assert_eq!((&*warm.sandbox, warm.admitted, &warm.policy), (WARM_POD, false, &Policy::default()));

    scene.apply(Kind::Pod, WARM_POD, pod("sandbox"));
    assert_has_none(&mut broker, &scene, "claimed");
    assert!(!broker.has_ended);

    scene.apply(Kind::Sandbox, "job", json!({"status": {"podName": WARM_POD, "podUid": "coder-warm-1-uid"}}));
    assert_has_credentials(&mut broker, &scene, "named");
    assert_eq!(broker.configuration(&scene).authority_seed, warm.authority_seed);

    scene.delete(Kind::Sandbox, "job");
    assert_has_none(&mut broker, &scene, "deleted");
    assert!(broker.has_ended);
}

#[test]
fn nothing_may_pass_while_a_guardrail_cannot_be_read_or_the_sandbox_is_suspended() {
    let cases = [
        (Kind::AccessPolicy, "guardrail", json!({"spec": {"egress": {"deny": 7}}})),
        (Kind::Sandbox, "job", json!({"status": {"phase": "Suspended"}})),
    ];
    for (kind, name, patch) in cases {
        let mut scene = running();
        let deny = json!([{"host": "closed.example.com"}]);
        scene.apply(Kind::AccessPolicy, "guardrail", json!({"spec": {"egress": {"deny": deny}}}));
        let mut broker = scene.connect(POD);
        assert_has_credentials(&mut broker, &scene, name);
        scene.apply(kind, name, patch);
        assert_eq!(broker.configuration(&scene).policy, Policy::default(), "{name}");
        assert_eq!(broker.may_use(&scene, "TOKEN"), Err(Denial::Forbidden), "{name}");
    }
}

/// Returns a broker that has had `TOKEN`, whose binding now names a Secret that has not been read.
fn repointed() -> (Scene, Broker) {
    let mut scene = running();
    let mut broker = scene.connect(POD);
    assert_eq!(broker.values(&scene), ["one"]);
    scene.apply(Kind::SecretBinding, "token", binding("TOKEN", "second", "api.example.com"));
    (scene, broker)
}

#[test]
fn a_credential_outlasts_the_reading_of_its_next_secret_while_rule_changes_go_out() {
    let (mut scene, mut broker) = repointed();
    let before = broker.configuration(&scene);
    scene.apply(
        Kind::Agent,
        "coder",
        json!({"spec": {"egress": {"deny": [{"host": "closed.example.com"}]}}}),
    );
    let after = broker.configuration(&scene);
    assert_ne!(after.policy, before.policy);
    assert_eq!(broker.values(&scene), ["one"]);
    assert_eq!(after.bindings, [("TOKEN".into(), "shop/token".into())]);
    assert!(after.lacks_secrets, "a command that has not started waits for the new value");
    assert_eq!(broker.may_use(&scene, "TOKEN"), Err(Denial::NotYetKnown));
    assert_eq!(scene.connect(POD).values(&scene), NONE);

    scene.put_secret("second", "two");
    assert_eq!(broker.values(&scene), ["two"]);
    assert_eq!(broker.history.keeps_until(), None);
}

#[test]
fn a_credential_is_kept_only_for_a_bounded_time() {
    let (mut scene, mut broker) = repointed();
    let deadline = scene.now + KEEP_UNREAD_FOR;
    for seconds in [0, KEEP_UNREAD_FOR.as_secs() - 1] {
        scene.wait(seconds);
        assert_eq!(broker.values(&scene), ["one"]);
        assert_eq!(broker.history.keeps_until(), Some(deadline));
    }
    for _ in 0..2 {
        scene.wait(1);
        assert_eq!(broker.values(&scene), NONE);
        assert_eq!(broker.history.keeps_until(), None);
    }
}

#[test]
fn a_credential_is_not_kept_through_any_other_change() {
    type Change = fn(&mut Scene);
    let cases: [(&str, Change); 6] = [
        ("other destinations", |scene| {
            scene.apply(Kind::SecretBinding, "token", binding("TOKEN", "second", "other.example.com"));
        }),
        ("the Secret is missing", |scene| scene.state.put_secret(NAMESPACE, "second", Fetched::Missing)),
        ("the binding is deleted", |scene| scene.delete(Kind::SecretBinding, "token")),
        ("another binding serves the key", |scene| {
            scene.delete(Kind::SecretBinding, "token");
            scene.apply(Kind::SecretBinding, "successor", binding("TOKEN", "second", "api.example.com"));
        }),
        ("the Agent drops the key", |scene| {
            scene.apply(Kind::Agent, "coder", json!({"spec": {"secrets": null}}))
        }),
        ("the sandbox ends", |scene| {
            scene.apply(Kind::Sandbox, "job", json!({"status": {"phase": "Failed"}}))
        }),
    ];
    for (case, change) in cases {
        let (mut scene, mut broker) = repointed();
        assert_eq!(broker.values(&scene), ["one"], "{case}");
        change(&mut scene);
        assert_eq!(broker.values(&scene), NONE, "{case}");
    }
}

#[test]
fn tokens_keep_the_agents_order_and_are_signed_again_only_when_due_or_under_a_new_key() {
    let mut scene = running();
    scene.new_signing_keys();
    let mut identity = binding("IDENTITY", "", "api.example.com");
    identity["spec"]["source"] = json!({"identity": {"audience": "https://api.example.com"}});
    scene.apply(Kind::SecretBinding, "identity", identity);
    let spec = json!({"secrets": ["IDENTITY", "TOKEN"], "permissions": ["jobs:read"]});
    scene.apply(Kind::Agent, "coder", json!({"spec": spec}));
    let mut broker = scene.connect(POD);
    let keys =
        Vec::from_iter(broker.configuration(&scene).credentials.into_iter().map(|credential| credential.key));
    assert_eq!(keys, ["IDENTITY", "TOKEN", cloister_wire::JOB_TOKEN_VARIABLE].map(Into::into));

    let first = broker.values(&scene);
    scene.wait(1);
    assert_eq!(broker.values(&scene), first);

    scene.now = broker.tokens.renew_at().unwrap();
    let renewed = broker.values(&scene);
    scene.new_signing_keys();
    let rotated = broker.values(&scene);
    for position in [0, 2] {
        assert!(first[position] != renewed[position] && renewed[position] != rotated[position]);
    }

    scene.apply(Kind::Sandbox, "job", json!({"status": {"phase": "Succeeded"}}));
    assert_eq!(broker.values(&scene), NONE);
    assert_eq!(broker.tokens.renew_at(), None);
}
