use std::{cell::Cell, sync::Arc};

use cloister_policy::access::{
    Access, Action, Declared, Directory, Grant, Permissions, Place, Principal, SubjectKind,
};
use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed, TestRunner},
};
use serde_json::json;

use crate::{
    generated::{PLACES, QUESTIONS, any_policy, policies, principal, scope, subjects},
    *,
};

const CASES: u32 = 256;

/// `property` says whether its case put it to the test, which at least one in twenty must.
fn check<S: Strategy>(cases: S, property: impl Fn(S::Value) -> bool) {
    let config = Config {
        cases: CASES,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 128,
        ..Config::default()
    };
    let telling = Cell::new(0);
    let outcome = TestRunner::new(config).run(&cases, |case| {
        telling.set(telling.get() + u32::from(property(case)));
        Ok(())
    });
    outcome.unwrap_or_else(|error| panic!("{error}"));
    assert!(telling.get() >= CASES / 20, "only {} cases told anything", telling.get());
}

fn answers(directory: &Directory, who: &Principal, place: Place) -> Vec<bool> {
    QUESTIONS.iter().copied().map(|(wanted, resource)| directory.can(who, place, wanted, resource)).collect()
}

/// Returns the same policies, once the project that bindings may wait for has joined acme.
fn grown(policies: &[Declared]) -> Directory {
    Directory::new(tenancy_with(&[("later", Some("acme"))]), policies.to_vec(), read_key)
}

fn replaced(policies: &[Declared], written: &Declared) -> Vec<Declared> {
    let is_it = |old: &Declared| (&old.namespace, &old.name) == (&written.namespace, &written.name);
    policies.iter().map(|old| if is_it(old) { written } else { old }.clone()).collect()
}

fn is_valid(directory: &Directory, policy: &Declared) -> bool {
    directory.findings(&policy.namespace, &policy.name).unwrap().is_valid()
}

/// Each place, and the position in `QUESTIONS`, at which somebody is allowed after but not before.
fn gains(before: &Directory, after: &Directory) -> Vec<(Place<'static>, usize)> {
    let mut gains = Vec::new();
    for who in subjects().into_iter().map(Principal::new) {
        for place in PLACES.into_iter().filter(|at| before.grants(&who, *at) != after.grants(&who, *at)) {
            let (had, has) = (answers(before, &who, place), answers(after, &who, place));
            gains.extend((0..has.len()).filter(|at| has[*at] && !had[*at]).map(|at| (place, at)));
        }
    }
    gains
}

#[test]
fn can_explain_and_permissions_agree_with_each_other_and_with_the_model() {
    check((policies(), principal()), |(policies, who)| {
        let directory = directory(policies);
        let (valid, mut used_a_binding) = (Vec::from_iter(directory.policies()), false);
        for place in PLACES {
            let listed = directory.permissions(&who, place);
            for (permission, resource) in QUESTIONS.iter().copied() {
                let expected =
                    model::allows(&valid, &model::Question { who: &who, place, permission, resource });
                let verdict = directory.explain(&who, place, permission, resource);
                let is_allowed = directory.can(&who, place, permission, resource);
                let said = [is_allowed, verdict.allowed_by.is_some(), verdict.missing.is_none()];
                assert_eq!(said, [expected; 3], "{permission} on {resource:?} in {place}");
                assert!(resource.is_some() || listed.contains(permission) == expected);
                used_a_binding |= verdict.allowed_by.is_some_and(|grant| grant.base_role.is_none());
            }
        }
        used_a_binding
    });
}

#[test]
fn a_policy_changes_no_decision_outside_its_namespace() {
    check((policies(), any_policy()), |(policies, written)| {
        let before = directory(policies);
        let after = before.with(written.clone());
        let changes = [gains(&before, &after), gains(&after, &before)].concat();
        for (place, _) in &changes {
            assert!(model::upwards(place.namespace()).contains(&written.namespace.as_str()), "{place}");
        }
        written.namespace != SYSTEM && !changes.is_empty()
    });
}

#[test]
fn a_policy_that_turns_invalid_gives_nobody_anything() {
    check((policies(), any::<prop::sample::Index>()), |(policies, which)| {
        let mut broken = which.get(&policies).clone();
        Arc::make_mut(&mut broken.access).member_mut("two words");
        let before = directory(policies);
        let after = before.with(broken);
        assert_eq!(gains(&before, &after), []);
        !gains(&after, &before).is_empty()
    });
}

#[test]
fn a_faulty_edit_grants_only_what_both_versions_would_and_a_typo_alone_takes_nothing() {
    check((policies(), any_policy()), |(policies, written)| {
        let before = directory(policies.clone());
        let Some(last_valid) = before.digests(&written.namespace, &written.name) else { return false };
        let mistyped = |policy: &Declared| {
            let mut faulty = Declared { last_valid: last_valid.clone(), ..policy.clone() };
            Arc::make_mut(&mut faulty.access).member_mut("two words");
            before.with(faulty)
        };
        let same = mistyped(before.in_force(&written.namespace, &written.name).unwrap());
        assert_eq!([gains(&before, &same), gains(&same, &before)].concat(), []);

        let (after, meant) = (mistyped(&written), before.with(written.clone()));
        // A valid policy whose role is removed may go on to bind one further up, as it does with no typo.
        let own = |directory: &Directory, who: &Principal, place, (wanted, resource)| {
            let source = format!("AccessPolicy/{}/{} ", written.namespace, written.name);
            let mut grants = directory.grants(who, place).into_iter();
            grants.any(|grant| grant.source.starts_with(&source) && grant.allows(wanted, resource))
        };
        let mut has_kept = false;
        for who in subjects().into_iter().map(Principal::new) {
            for (place, question) in
                PLACES.into_iter().flat_map(|it| QUESTIONS.iter().map(move |asked| (it, *asked)))
            {
                if own(&after, &who, place, question) {
                    assert!(own(&before, &who, place, question));
                    assert!(!is_valid(&meant, &written) || own(&meant, &who, place, question));
                    has_kept = true;
                }
            }
        }
        has_kept
    });
}

#[test]
fn a_directory_that_is_updated_agrees_with_one_that_is_compiled_afresh() {
    check((policies(), any_policy()), |(policies, written)| {
        let afresh = grown(&replaced(&policies, &written));
        let before = directory(policies);
        if before.findings(&written.namespace, &written.name).is_none() {
            return false;
        }
        let updated = before.with(written).updated(Arc::clone(&afresh.tenancy), [].into());
        assert_eq!([gains(&updated, &afresh), gains(&afresh, &updated)].concat(), []);
        for Declared { namespace, name, .. } in afresh.all_policies() {
            assert_eq!(updated.findings(namespace, name), afresh.findings(namespace, name));
        }
        !gains(&before, &updated).is_empty()
    });
}

/// Returns the actors who may bring about `after`, each with a token that is limited as `token` is.
fn actors(token: &Principal, before: &Directory, namespace: &str, after: &Directory) -> Vec<Principal> {
    let all = subjects().into_iter().map(|subject| Principal { subject: Some(subject), ..token.clone() });
    all.filter(|actor| before.check_change(actor, namespace, after).is_ok()).collect()
}

#[test]
fn after_a_change_that_passes_nobody_has_gained_what_the_actor_lacks() {
    check((policies(), any_policy(), principal()), |(policies, written, token)| {
        let changed = replaced(&policies, &written);
        let (before, after) = (directory(policies.clone()), directory(changed.clone()));
        let actors = actors(&token, &before, &written.namespace, &after);
        if !is_valid(&after, &written) || actors.is_empty() {
            return false;
        }
        let mut has_gains = false;
        for (before, after) in [(before, after), (grown(&policies), grown(&changed))] {
            for (place, at) in gains(&before, &after) {
                let (wanted, resource) = QUESTIONS[at];
                let holds = |actor| before.can(actor, place, wanted, resource);
                assert!(actors.iter().all(holds), "{wanted} on {resource:?} in {place}");
                has_gains = true;
            }
        }
        has_gains
    });
}

#[test]
fn a_key_that_passes_opens_nothing_that_the_actor_lacks() {
    check((policies(), generated::namespace(), principal()), |(policies, namespace, token)| {
        let before = directory(policies);
        let key = json!({"members": [{"user": "bob", "sshKeys": ["new"]}]});
        let after = before.with(policy(&format!("{namespace}/keys"), key));
        let by_key = Principal { trusted_in: Some(vec![namespace.into()]), ..user("bob") };
        let (actors, mut opens) = (actors(&token, &before, namespace, &after), false);
        for place in PLACES.into_iter().filter(|place| !after.grants(&by_key, *place).is_empty()) {
            let opened = answers(&after, &by_key, place);
            for actor in &actors {
                let held = answers(&before, actor, place);
                assert!(opened.iter().zip(held).all(|(is_open, held)| held || !is_open), "in {place}");
                opens |= actor.subject != by_key.subject;
            }
        }
        opens
    });
}

#[test]
fn a_scope_that_passes_as_held_admits_nothing_that_the_actors_does_not() {
    check((scope(), scope()), |(held, wanted)| {
        let (directory, mut has_passed) = (directory([]), false);
        for (permission, resource) in QUESTIONS.iter().copied().filter(|(_, resource)| resource.is_some()) {
            let grant = |scope: &Value| Grant {
                scope: serde_json::from_value(scope.clone()).unwrap(),
                ..Grant::unscoped(
                    &directory.tenancy,
                    "acme",
                    String::new(),
                    "r",
                    Permissions::from_iter([permission]),
                )
            };
            let (actor, wanted) =
                (Principal { own_grants: vec![grant(&held)], ..user("ann") }, grant(&wanted));
            assert!(directory.check_held(&actor, &actor.own_grants[0]).is_ok());
            if directory.check_held(&actor, &wanted).is_ok() && wanted.allows(permission, resource) {
                assert!(directory.can(&actor, Place::Org("acme"), permission, resource), "{resource:?}");
                has_passed = true;
            }
        }
        has_passed
    });
}

#[test]
fn a_second_sync_changes_nothing_and_a_pruning_one_leaves_what_the_file_grants() {
    let whole = |policies: Vec<Declared>| {
        let part = |name| policies.iter().find(|it| it.namespace == "acme" && it.name == name).unwrap();
        Access { bindings: part("bindings").access.bindings.clone(), ..(*part("names").access).clone() }
    };
    let alone = |access| directory([Declared::new("acme", "it", access)]);
    check(
        (policies().prop_map(whole), policies().prop_map(whole), any::<bool>()),
        |(current, file, prune)| {
            let (once, first_steps) = current.synced(&file, prune);
            let (twice, steps) = once.synced(&file, prune);
            assert_eq!(twice, once);
            assert!(steps.iter().all(|step| step.action == Action::Keep && !prune), "{steps:?}");
            if prune {
                let (synced, declared) = (alone(once), alone(file));
                assert_eq!([gains(&synced, &declared), gains(&declared, &synced)].concat(), []);
            }
            !first_steps.is_empty()
        },
    );
}

#[test]
fn a_change_is_judged_as_if_each_member_had_the_groups_grants_as_their_own() {
    check((policies(), any_policy(), principal()), |(policies, written, token)| {
        let (before, namespace) = (directory(policies), &written.namespace);
        let after = before.with(written.clone());
        let is_alike = |one: &Grant, other: &Grant| {
            (one.permissions, &one.scope, &one.declared_in, &one.project)
                == (other.permissions, &other.scope, &other.declared_in, &other.project)
        };
        let held = |directory: &Directory| {
            let homes =
                NAMESPACES.iter().map(|(home, _)| *home).filter(|it| before.tenancy.covers(namespace, it));
            let mut held = Vec::new();
            for who in subjects() {
                held.extend(
                    directory
                        .grants_under(&who, namespace)
                        .into_iter()
                        .map(|it| (who.to_string(), it.clone())),
                );
            }
            for (home, name) in homes.flat_map(|home| ["g", "h"].map(|name| (home, name))) {
                let Some((origin, _)) = directory.group(home, name) else { continue };
                let grants =
                    directory.grants_under(&Subject { kind: SubjectKind::Group, id: name.into() }, home);
                let here = grants.into_iter().filter(|grant| &*grant.declared_in == home);
                held.extend(here.map(|grant| (format!("{origin}/{name}"), grant.clone())));
            }
            held
        };
        let (had, has) = (held(&before), held(&after));
        let beyond = |one: &[(String, Grant)], other: &[(String, Grant)]| {
            let is_new = |(who, grant): &&(String, Grant)| {
                !other.iter().any(|it| it.0 == *who && is_alike(&it.1, grant))
            };
            Vec::from_iter(one.iter().filter(is_new).map(|(_, grant)| grant.clone()))
        };
        let mut judged = beyond(&has, &had);
        judged.extend(beyond(&had, &has).into_iter().filter(|grant| grant.base_role.is_some()));
        for user in before.new_keys(&after, namespace).into_keys() {
            judged.extend(after.grants_under(&Subject::user(user), namespace).into_iter().cloned());
        }
        for subject in subjects() {
            let actor = Principal { subject: Some(subject), ..token.clone() };
            let holds_all = judged.iter().all(|grant| before.check_held(&actor, grant).is_ok());
            assert_eq!(before.check_change(&actor, namespace, &after).is_ok(), holds_all);
        }
        !judged.is_empty()
    });
}
