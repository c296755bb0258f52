//! Small random worlds. Their names are few, so that policies often meet, shadow and contradict each other.

use std::sync::LazyLock;

use cloister_policy::access::{Declared, Permission, Permissions, Place, Principal, Subject, SubjectKind};
use proptest::{
    collection::vec,
    option,
    prelude::*,
    sample::{select, subsequence},
};
use serde_json::{Value, json};

use crate::*;

pub const USERS: [&str; 3] = ["ann", "bob", "cat"];
pub const PLACES: [Place; 8] = [
    Place::Org(SYSTEM),
    Place::Org("acme"),
    Place::Org("rival"),
    Place::Project("acme"),
    Place::Project("shop"),
    Place::Project("blog"),
    Place::Project("forge"),
    Place::Project("later"),
];
/// Those that a project can grant come first, then an org's, then the system's.
const PERMISSIONS: [&str; 9] = [
    "jobs:read",
    "secrets:write",
    "agents:write",
    "envdb:read",
    "envdb:write",
    "orgfs:read",
    "orgfs:write",
    "orgs:admin",
    "system:admin",
];
const PREFIXES: [&str; 8] = ["/", "/a", "/a/", "/a/b", "/a/*", "/a/**", "/*/b", "/a*"];
const PATHS: [&str; 7] = ["/a", "/ab", "/a/b", "/a/c", "/a/b/c", "/c/b", "/a/../c"];
const TABLES: [&str; 5] = ["app", "app.log", "app.user", "api.log", "web.user"];

pub static QUESTIONS: LazyLock<Vec<(Permission, Option<&str>)>> = LazyLock::new(|| {
    let about = |name: &'static str| {
        let resources: &[&str] = match name.split(':').next() {
            Some("orgfs") => &PATHS,
            Some("envdb") => &TABLES,
            _ => &[],
        };
        resources.iter().copied().map(Some).chain([None]).map(move |resource| (permission(name), resource))
    };
    PERMISSIONS.into_iter().flat_map(about).collect()
});

/// The service principal has a user's name, and must not be taken for them.
pub fn subjects() -> Vec<Subject> {
    let service = Subject { kind: SubjectKind::ServicePrincipal, id: "ann".into() };
    USERS.into_iter().map(Subject::user).chain([service]).collect()
}

pub fn namespace() -> impl Strategy<Value = &'static str> {
    select(vec![SYSTEM, "acme", "acme", "acme", "shop", "shop", "blog", "rival", "forge"])
}

pub fn scope() -> impl Strategy<Value = Value> {
    let some = |all: &[&'static str], least| subsequence(all.to_vec(), least..=2);
    let tables = (some(&["*", "app", "ap*"], 0), some(&["*", "log", "app.*", "*.user", "l*"], 0))
        .prop_filter("it needs one", |(schemas, tables)| schemas.len() + tables.len() > 0);
    (some(&PREFIXES, 1), some(&PREFIXES, 0), tables).prop_map(|(allow, read, (schemas, tables))| {
        json!({
            "orgfs": {"allowPrefixes": allow, "readOnlyPrefixes": read},
            "envdb": {"schemas": schemas, "tables": tables},
        })
    })
}

/// A policy that declares groups and roles.
fn names(namespace: &'static str) -> impl Strategy<Value = Declared> {
    let (grantable, scopes) = match namespace {
        SYSTEM => (9, vec!["org", "org", "project"]),
        "acme" | "rival" => (8, vec!["org", "org", "project"]),
        _ => (5, vec!["project"]),
    };
    let roles = vec((select(scopes), subsequence(PERMISSIONS[..grantable].to_vec(), 1..=3)), 0..=2);
    (vec(subsequence(subjects(), 0..=2), 0..=2), roles).prop_map(move |(groups, roles)| {
        let groups =
            groups.iter().zip(["g", "h"]).map(|(members, name)| json!({"name": name, "members": members}));
        let roles = roles.iter().zip(["r", "s"]).map(|((scope, held), name)| role(name, scope, held));
        let spec = json!({"groups": Vec::from_iter(groups), "roles": Vec::from_iter(roles)});
        policy(&format!("{namespace}/names"), spec)
    })
}

fn members(namespace: &'static str) -> impl Strategy<Value = Declared> {
    let role = option::weighted(0.3, select(vec!["member", "admin", "owner"]));
    vec((role, proptest::bool::weighted(0.2)), USERS.len()).prop_map(move |entries| {
        let entry = |((role, has_key), name): ((_, bool), &str)| {
            json!({"user": name, "role": role, "sshKeys": Vec::from_iter(has_key.then_some(name))})
        };
        let members = Vec::from_iter(entries.into_iter().zip(USERS).map(entry));
        policy(&format!("{namespace}/members"), json!({"members": members}))
    })
}

fn bindings(namespace: &'static str) -> impl Strategy<Value = Declared> {
    let subject =
        select(vec!["user:ann", "user:bob", "service_principal:ann", "group:g", "group:g", "group:h"]);
    let project = option::weighted(0.25, select(vec![namespace, "shop", "later"]));
    vec((subject, select(vec!["r", "r", "s"]), project, scope()), 0..=2).prop_map(move |parts| {
        let bindings = parts.into_iter().map(|(subject, role, project, scope)| {
            binding(subject, role, json!({"project": project, "scope": scope}))
        });
        policy(&format!("{namespace}/bindings"), json!({"bindings": Vec::from_iter(bindings)}))
    })
}

pub fn any_policy() -> impl Strategy<Value = Declared> {
    namespace()
        .prop_flat_map(|namespace| prop_oneof![names(namespace), members(namespace), bindings(namespace)])
}

pub fn policies() -> impl Strategy<Value = Vec<Declared>> {
    let all_of = |(namespace, _)| (names(namespace), members(namespace), bindings(namespace));
    NAMESPACES.map(all_of).prop_map(|all| all.into_iter().flat_map(<[_; 3]>::from).collect())
}

pub fn principal() -> impl Strategy<Value = Principal> {
    let ceiling = option::weighted(0.2, subsequence(PERMISSIONS.to_vec(), 5));
    (select(subjects()), option::weighted(0.2, namespace()), option::weighted(0.2, namespace()), ceiling)
        .prop_map(|(subject, trusting, confined, left_out)| Principal {
            trusted_in: trusting.map(|namespace| vec![namespace.into()]),
            confined_to: confined.map(Into::into),
            ceiling: Permissions::ALL
                .only(|held| !left_out.iter().flatten().any(|name| *name == held.name())),
            ..Principal::new(subject)
        })
}
