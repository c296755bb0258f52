//! Eve Horizon's access.yaml, version 2.

use std::collections::BTreeMap;

use cloister_policy::access::{
    Access, Binding, Declared, Directory, Findings, Group, Permission, Prefixes, Role, RoleScope, Scope,
    Subject, SubjectKind, Tables, Tenancy, WarningKind,
};

use super::records;

records! {
    #[serde(deny_unknown_fields)]
    pub struct AccessFile {
        /// 2
        pub version: Option<u32>,
        pub access: Declarations,
    }

    #[serde(deny_unknown_fields)]
    pub struct Declarations {
        pub groups: Option<BTreeMap<String, FileGroup>>,
        pub roles: Option<BTreeMap<String, FileRole>>,
        pub bindings: Option<Vec<FileBinding>>,
    }

    #[serde(deny_unknown_fields)]
    pub struct FileGroup {
        pub name: Option<String>,
        pub description: Option<String>,
        pub members: Option<Vec<FileSubject>>,
    }

    #[serde(deny_unknown_fields)]
    pub struct FileRole {
        pub scope: RoleScope,
        pub description: Option<String>,
        pub permissions: Vec<Permission>,
    }

    #[serde(deny_unknown_fields)]
    pub struct FileBinding {
        pub subject: FileSubject,
        pub roles: Vec<String>,
        pub project_id: Option<String>,
        pub scope: Option<ScopeJson>,
    }

    #[serde(deny_unknown_fields)]
    pub struct FileSubject {
        #[serde(rename = "type")]
        pub kind: SubjectKind,
        pub id: String,
    }

    /// A binding's scope, as the API and access.yaml spell it.
    #[derive(Default)]
    #[serde(default, deny_unknown_fields)]
    pub struct ScopeJson {
        #[serde(skip_serializing_if = "is_default")]
        pub orgfs: PrefixesJson,
        #[serde(skip_serializing_if = "is_default")]
        pub orgdocs: PrefixesJson,
        #[serde(skip_serializing_if = "is_default")]
        pub envdb: TablesJson,
    }

    #[derive(Default)]
    #[serde(default, deny_unknown_fields)]
    pub struct PrefixesJson {
        pub allow_prefixes: Vec<String>,
        pub read_only_prefixes: Vec<String>,
    }

    #[derive(Default)]
    #[serde(default, deny_unknown_fields)]
    pub struct TablesJson {
        pub schemas: Vec<String>,
        pub tables: Vec<String>,
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl AccessFile {
    pub fn to_access(&self) -> Access {
        let Declarations { groups, roles, bindings } = self.access.clone();
        let subject = |FileSubject { kind, id }| Subject { kind, id };
        let group = |(name, group): (String, FileGroup)| Group {
            name,
            display_name: group.name,
            description: group.description,
            members: group.members.into_iter().flatten().map(subject).collect(),
        };
        let role = |(name, FileRole { scope, description, permissions })| Role {
            name,
            scope,
            description,
            permissions,
        };
        let binding = |binding: FileBinding| Binding {
            subject: subject(binding.subject),
            roles: binding.roles,
            project: binding.project_id,
            scope: binding.scope.unwrap_or_default().into(),
        };
        Access {
            members: Vec::new(),
            groups: groups.into_iter().flatten().map(group).collect(),
            roles: roles.into_iter().flatten().map(role).collect(),
            bindings: bindings.into_iter().flatten().map(binding).collect(),
        }
    }

    /// Checks all that can be told from the file alone, which must declare the custom roles and groups that it
    /// binds.
    pub fn check(&self) -> Findings {
        const HOME: &str = "its org";
        let access = self.to_access();
        let projects = access.bindings.iter().filter_map(|binding| Some((binding.project.clone()?, None)));
        let tenancy = Tenancy { system: HOME.into(), namespaces: projects.collect() };
        let policy = Declared::new(HOME, "", access);
        let directory = Directory::new(tenancy, vec![policy], |_, _| Ok(String::new()));
        let mut found = directory.findings(HOME, "").cloned().unwrap_or_default();
        match self.version {
            Some(2) => {}
            Some(other) => found.fault(format!("the file has version {other}; only version 2 can be read")),
            None => found.warn(
                WarningKind::MissingVersion,
                "the file has no version, and is read as version 2".into(),
            ),
        }
        found
    }
}

impl From<ScopeJson> for Scope {
    fn from(ScopeJson { orgfs, orgdocs, envdb }: ScopeJson) -> Self {
        let prefixes = |PrefixesJson { allow_prefixes, read_only_prefixes }| Prefixes {
            allow_prefixes,
            read_only_prefixes,
        };
        Self {
            orgfs: prefixes(orgfs),
            orgdocs: prefixes(orgdocs),
            envdb: Tables { schemas: envdb.schemas, tables: envdb.tables },
        }
    }
}

impl From<Scope> for ScopeJson {
    fn from(Scope { orgfs, orgdocs, envdb }: Scope) -> Self {
        let prefixes = |Prefixes { allow_prefixes, read_only_prefixes }| PrefixesJson {
            allow_prefixes,
            read_only_prefixes,
        };
        Self {
            orgfs: prefixes(orgfs),
            orgdocs: prefixes(orgdocs),
            envdb: TablesJson { schemas: envdb.schemas, tables: envdb.tables },
        }
    }
}
