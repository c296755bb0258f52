//! Which binding serves a key, what its value must be like, and what a command is launched with.

use cloister_api::resources::{Agent, Exposure, Sandbox};
use cloister_auth::{Sealer, Seed};
use cloister_core::{
    secrets::{self, Minted, Resolved, Value as Credential},
    state::{Kind, Observed},
    status::Problem,
};
use serde_json::{Value, json};

use crate::world::{NAMESPACE, SYSTEM, World, merge};

const ORG: &str = "acme";
const ALICE: &str = "alice@example.com";

fn in_org() -> World {
    let mut world = World::new();
    world.apply(json!({"kind": "Namespace", "metadata": {"name": ORG}}));
    let labels = json!({cloister_api::resources::ORG_LABEL: ORG});
    world.apply(json!({"kind": "Namespace", "metadata": {"name": NAMESPACE, "labels": labels}}));
    world
}

/// Applies a binding of `TOKEN` with these changes, and its Secret, whose value is the binding's name.
fn bind(world: &mut World, namespace: &str, name: &str, changes: Value) {
    let mut spec = json!({
        "key": "TOKEN",
        "source": {"secretKeyRef": {"name": name, "key": "value"}},
        "inject": [{"hosts": ["api.example.com"], "bearer": {}}],
    });
    spec.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    world.apply(
        json!({"kind": "SecretBinding", "metadata": {"namespace": namespace, "name": name}, "spec": spec}),
    );
    world.put_secret(namespace, name, &[("value", name)]);
}

fn resolve(world: &World, user: Option<&str>) -> Result<Resolved, Problem> {
    world.observe(|observed| secrets::resolve_key(observed, NAMESPACE, user, "TOKEN"))
}

/// Returns the value for headers, or the reason why there is none.
fn outcome(world: &World, user: Option<&str>) -> String {
    match resolve(world, user).map(|resolved| resolved.value) {
        Ok(Credential::Stored { for_headers: Some(value), .. }) => value.expose().into(),
        Ok(_) => "another kind of value".into(),
        Err(problem) => problem.reason.to_string(),
    }
}

fn agent(fields: Value) -> Agent {
    let mut agent =
        json!({"metadata": {"namespace": NAMESPACE, "name": "coder"}, "spec": {"image": "tools:1"}});
    merge(&mut agent["spec"], &fields);
    serde_json::from_value(agent).unwrap()
}

fn sandbox() -> Sandbox {
    let metadata = json!({"namespace": NAMESPACE, "name": "box", "uid": "box-uid"});
    serde_json::from_value(json!({"metadata": metadata, "spec": {"agentRef": {"name": "coder"}}})).unwrap()
}

#[test]
fn the_narrowest_scope_serves() {
    let mut world = in_org();
    assert_eq!(outcome(&world, None), "BindingNotFound");
    for (namespace, name, changes, for_nobody, for_alice) in [
        (ORG, "of-the-home", json!({}), "BindingNotFound", "BindingNotFound"),
        (ORG, "bobs", json!({"scope": "User", "user": "bob"}), "UserRequired", "BindingNotFound"),
        (SYSTEM, "system", json!({"scope": "System"}), "system", "system"),
        (ORG, "org", json!({"scope": "Org"}), "org", "org"),
        (ORG, "alices", json!({"scope": "User", "user": ALICE}), "org", "alices"),
        (NAMESPACE, "project", json!({}), "project", "project"),
        (NAMESPACE, "rival", json!({}), "Conflict", "Conflict"),
    ] {
        bind(&mut world, namespace, name, changes);
        assert_eq!(
            [outcome(&world, None), outcome(&world, Some("Alice@example.com"))],
            [for_nobody, for_alice],
            "{name}"
        );
    }
}

#[test]
fn a_binding_is_told_why_it_serves_nobody() {
    let mut world = in_org();
    let cases = [
        (NAMESPACE, "org-in-project", json!({"scope": "Org"}), Some("Misplaced")),
        (ORG, "system-in-org", json!({"scope": "System"}), Some("Misplaced")),
        (NAMESPACE, "one", json!({}), Some("Conflict")),
        (NAMESPACE, "other", json!({}), Some("Conflict")),
        (
            NAMESPACE,
            "identity",
            json!({"key": "ID", "source": {"identity": {"audience": "a"}}}),
            Some("NoSigningKeys"),
        ),
        (ORG, "alices", json!({"scope": "User", "user": ALICE}), None),
        (ORG, "bobs", json!({"scope": "User", "user": "bob"}), None),
        (ORG, "signed-in", json!({"key": "OWN", "source": sign_in_source()}), None),
    ];
    for (namespace, name, changes, _) in &cases {
        bind(&mut world, namespace, name, changes.clone());
    }
    for (namespace, name, _, reason) in cases {
        let checked = world.observe(|observed| {
            secrets::check_binding(
                observed,
                observed.bindings().get(namespace, name).unwrap().0.as_ref().unwrap(),
            )
        });
        assert_eq!(checked.err().map(|problem| problem.reason.as_str()), reason, "{name}");
    }
}

#[test]
fn each_fault_of_a_secret_has_its_reason() {
    let mut world = World::new();
    world.binding("token", "TOKEN");
    assert!(resolve(&world, None).err().unwrap().is_unknown());
    for (fields, expected) in [
        (&[][..], "SecretNotFound"),
        (&[("other", "sesame")], "SecretKeyNotFound"),
        (&[("value", "open\nsesame")], "SecretUnusable"),
        (&[("value", "cloister-sealed:sesame")], "SecretSealed"),
        (&[("value", "sesame\n")], "sesame"),
    ] {
        world.put_secret(NAMESPACE, "token", fields);
        assert_eq!(outcome(&world, None), expected);
        assert!(resolve(&world, None).err().is_none_or(|problem| !problem.message.contains("sesame")));
    }
}

#[test]
fn a_sealed_value_opens_only_for_its_destinations() {
    let mut world = World::new();
    bind(&mut world, NAMESPACE, "token", json!({}));
    let sealer = Sealer::new(&Seed::generate().unwrap(), &[]).unwrap();
    let sealed =
        sealer.seal(b"sesame", &secrets::seal_context(&resolve(&world, None).unwrap().binding)).unwrap();
    world.put_secret(NAMESPACE, "token", &[("value", str::from_utf8(&sealed).unwrap())]);
    assert_eq!(outcome(&world, None), "SecretSealed");

    world.state.set_master_key(sealer.into());
    for (change, expected) in
        [(json!({"displayName": "Token"}), "sesame"), (json!({"exposeTo": ["Sandbox"]}), "SecretSealed")]
    {
        world.patch(Kind::SecretBinding, "token", json!({"spec": change}));
        assert_eq!(outcome(&world, None), expected);
    }
}

#[test]
fn only_a_binding_of_the_key_and_its_secret_wake_a_reader() {
    let mut world = in_org();
    bind(&mut world, NAMESPACE, "token", json!({}));
    let observed = Observed::new(&world.state);
    secrets::resolve_key(&observed, NAMESPACE, None, "TOKEN").unwrap();
    let read = observed.into_topics();
    let mut wakes = |change: fn(&mut World)| {
        world.state.take_changes();
        change(&mut world);
        world.state.take_changes().topics.iter().any(|topic| read.contains(topic))
    };
    assert!(!wakes(|world| bind(world, NAMESPACE, "other", json!({"key": "OTHER"}))));
    assert!(wakes(|world| world.put_secret(NAMESPACE, "token", &[("value", "new")])));
    assert!(wakes(|world| bind(world, ORG, "org", json!({"scope": "Org"}))));
}

#[test]
fn a_plain_value_goes_only_to_whom_it_is_exposed() {
    let agent = agent(json!({"env": [{"name": "URL", "value": "db://${secret.TOKEN}"}]}));
    for (expose_to, variable, is_for_gate) in [
        (json!([]), None, false),
        (json!(["Gate"]), None, true),
        (json!(["Sandbox"]), Some("db://sesame"), false),
    ] {
        let mut world = World::new();
        bind(&mut world, NAMESPACE, "sesame", json!({"exposeTo": expose_to}));
        world.observe(|observed| {
            let (resolved, launch) = secrets::for_sandbox(observed, &agent, &sandbox());
            assert_eq!(launch.unwrap().variables.get("URL").map(|value| value.expose()), variable);
            assert!(!secrets::launch::public_variables(&agent, &resolved)["URL"].contains("sesame"));
            assert_eq!(secrets::exposed(observed, &agent, "TOKEN", Exposure::Gate).is_ok(), is_for_gate);
        });
    }
}

#[test]
fn nothing_is_launched_while_a_key_is_missing_or_too_large() {
    let mut world = World::new();
    bind(&mut world, NAMESPACE, "token", json!({}));
    let launched = |world: &World| {
        let agent = agent(json!({"secrets": ["TOKEN", "LARGE"]}));
        let (resolved, launch) = world.observe(|observed| secrets::for_sandbox(observed, &agent, &sandbox()));
        (resolved.len(), launch.err().map(|problem| problem.reason.as_str()))
    };
    assert_eq!(launched(&world), (1, Some("BindingNotFound")));

    let spec = json!({"key": "LARGE", "source": {"secretKeyRef": {"name": "large", "key": "value"}}, "exposeTo": ["Sandbox"]});
    world.apply(json!({"kind": "SecretBinding", "metadata": {"name": "large"}, "spec": spec}));
    world.put_secret(NAMESPACE, "large", &[("value", &"a".repeat(121 << 10))]);
    assert_eq!(launched(&world), (2, Some("ExposedTooLarge")));
}

fn sign_in_source() -> Value {
    json!({"oauth2": {
        "grant": "AuthorizationCode", "clientId": "cloister", "clientSecretRef": {"name": "signed-in", "key": "value"},
        "authorizationUrl": "https://login.example.com/authorize", "tokenUrl": "https://login.example.com/token",
    }})
}

#[test]
fn a_minted_credential_is_cached_for_each_user_and_void_with_a_new_secret() {
    let mut world = World::new();
    bind(&mut world, NAMESPACE, "signed-in", json!({"source": sign_in_source()}));
    let minted = |world: &World, user| -> Minted {
        let Credential::Minted(minted) = resolve(world, Some(user)).unwrap().value else {
            panic!("not minted")
        };
        *minted
    };
    assert_eq!(outcome(&world, None), "UserRequired");
    let alices = minted(&world, ALICE);
    assert_ne!(alices.cache_key, minted(&world, "bob").cache_key);
    let served = world.observe(|observed| resolve(&world, Some(ALICE)).unwrap().served(observed, &sandbox()));
    assert!(
        served
            .sign_in_url
            .unwrap()
            .contains("/connections/sign-in?namespace=shop&sandbox=box&key=TOKEN&ticket=")
    );

    world.put_secret(NAMESPACE, "signed-in", &[("value", "new")]);
    assert_eq!(alices.cache_key, minted(&world, ALICE).cache_key);
    assert_ne!(alices.version, minted(&world, ALICE).version);
}
