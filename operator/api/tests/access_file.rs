//! Eve Horizon's access.yaml files are read unchanged.

#![cfg(test)]

use std::sync::Arc;

use cloister_api::http::AccessFile;
use cloister_policy::access::{Declared, Directory, Place, Principal, Subject, Tenancy};

/// The example of Eve Horizon's security guide. It has no version, and binds orgdocs with no scope for it.
const SECURITY_GUIDE: &str = r#"
access:
  groups:
    eng-team:
      name: Engineering Team
      description: Backend engineering group
      members:
        - type: user
          id: user_abc
        - type: service_principal
          id: sp_xxx
    data-team:
      name: Data Analytics Team
      members:
        - type: user
          id: user_def
  roles:
    data-reader:
      scope: org
      permissions: [orgfs:read, orgdocs:read, envdb:read]
  bindings:
    - roles: [data-reader]
      subject:
        type: group
        id: data-team
      scope:
        orgfs:
          allow_prefixes: ["/shared/", "/reports/"]
        envdb:
          schemas: [public]
"#;

/// The example of its auth workflow.
const WORKFLOW: &str = r#"
version: 2
access:
  groups:
    eng-team:
      name: Engineering Team
      description: Scoped access for engineering collaborators
      members:
        - type: user
          id: user_abc
  roles:
    app_editor:
      scope: org
      permissions:
        - orgdocs:read
        - orgdocs:write
        - orgfs:read
        - envdb:read
  bindings:
    - subject: { type: group, id: eng-team }
      roles: [app_editor]
      scope:
        orgdocs: { allow_prefixes: ["/groups/app/"] }
        orgfs: { allow_prefixes: ["/groups/app/"] }
        envdb: { schemas: ["app"] }
"#;

fn read(text: &str) -> AccessFile {
    serde_yaml::from_str(text).unwrap()
}

fn allows(text: &str, user: &str, permission: &str, resource: &str) -> bool {
    let access = Arc::new(read(text).to_access());
    let policy = Declared { namespace: "acme".into(), name: "file".into(), access, ..Default::default() };
    let directory = Directory::new(Tenancy::default(), vec![policy], |_, key| Ok(key.into()));
    let who = Principal::new(Subject::user(user));
    directory.can(&who, Place::Org("acme"), permission.parse().unwrap(), Some(resource))
}

#[test]
fn the_workflows_example_has_no_finding_and_grants_what_it_says() {
    assert_eq!(read(WORKFLOW).check(), Default::default());
    assert!(allows(WORKFLOW, "user_abc", "orgdocs:write", "/groups/app/plan.md"));
    assert!(allows(WORKFLOW, "user_abc", "envdb:read", "app.notes"));
    assert!(!allows(WORKFLOW, "user_abc", "orgdocs:write", "/groups/other/plan.md"));
    assert!(!allows(WORKFLOW, "user_abc", "orgfs:write", "/groups/app/plan.md"));
}

#[test]
fn the_security_guides_example_is_valid_and_its_two_gaps_are_pointed_out() {
    let found = read(SECURITY_GUIDE).check();
    assert_eq!((found.faults.len(), found.warnings.len()), (0, 2), "{found:?}");
    assert!(allows(SECURITY_GUIDE, "user_def", "orgfs:read", "/reports/q4.md"));
    assert!(!allows(SECURITY_GUIDE, "user_def", "orgdocs:read", "/reports/q4.md"));
    assert!(!allows(SECURITY_GUIDE, "user_abc", "orgfs:read", "/reports/q4.md"));
}

#[test]
fn a_misspelt_key_or_permission_is_refused_by_name() {
    for (right, wrong) in [
        ("allow_prefixes", "allowed_prefixes"),
        ("schemas", "schema"),
        ("envdb: {", "database: {"),
        ("bindings", "binding"),
        ("members", "users"),
        ("orgfs:read", "orgfs:reed"),
    ] {
        let error = serde_yaml::from_str::<AccessFile>(&WORKFLOW.replace(right, wrong)).unwrap_err();
        assert!(error.to_string().contains(wrong.trim_end_matches(": {")), "{error}");
    }
}

#[test]
fn a_file_that_does_not_hold_together_says_why() {
    for (right, wrong, reason) in [
        ("version: 2", "version: 1", "version 1"),
        ("[app_editor]", "[other]", "role other"),
        ("id: eng-team", "id: other", "group other"),
        ("orgdocs: { allow_prefixes", "orgdocs: { read_only_prefixes", "allow_prefixes"),
        ("/groups/app/", "/groups/../", "dot segment"),
        ("      roles: [", "      project_id: ''\n      roles: [", "blank"),
    ] {
        let faults = read(&WORKFLOW.replace(right, wrong)).check().faults.join("\n");
        assert!(faults.contains(reason), "{wrong}: {faults}");
    }
}

#[test]
fn a_binding_may_name_a_project_that_only_the_cluster_knows() {
    let file = read(&WORKFLOW.replace("      roles: [", "      project_id: shop\n      roles: ["));
    assert_eq!(file.check(), Default::default());
    assert_eq!(file.to_access().bindings[0].project.as_deref(), Some("shop"));
}
