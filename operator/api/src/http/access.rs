//! Asking what somebody may do, and changing groups, roles and bindings.

use cloister_policy::access::{BaseRole, Permission, RoleScope, Step, Subject, SubjectKind};

use super::{AccessFile, Done, List, ScopeJson, Where, operations, records};

operations! {
    /// Say whether a principal has a permission.
    GET place("/access/can") Can {
        #[serde(flatten)]
        pub about: About,
        #[serde(flatten)]
        pub question: Question,
    } -> Answer;

    /// Say why a principal has a permission, or why not.
    GET place("/access/explain") Explain {
        #[serde(flatten)]
        pub about: About,
        #[serde(flatten)]
        pub question: Question,
    } -> Explanation;

    /// Answer up to 256 questions at once, for an application that enforces the policy itself.
    POST("/access/check") Check {
        #[serde(flatten)]
        pub about: About,
        #[serde(default)]
        pub checks: Vec<Question>,
    } -> Answers;

    /// Give all that a principal holds.
    GET place("/access/memberships") GetMemberships {
        #[serde(flatten)]
        pub about: About,
    } -> Memberships;

    /// List the groups of this namespace.
    GET place("/access/groups") ListGroups {
        #[serde(flatten)]
        pub place: Where,
    } -> List<Group>;

    /// Create a group.
    POST place("/access/groups") CreateGroup {
        #[serde(flatten)]
        pub place: Where,
        pub slug: String,
        pub name: Option<String>,
        pub description: Option<String>,
    } -> Done;

    /// Give one group.
    GET place("/access/groups/{slug}") GetGroup {
        #[serde(flatten)]
        pub place: Where,
        pub slug: String,
    } -> Group;

    /// Delete a group and its bindings.
    DELETE place("/access/groups/{slug}") DeleteGroup {
        #[serde(flatten)]
        pub place: Where,
        pub slug: String,
    } -> Done;

    /// Add a user or a service principal to a group.
    POST place("/access/groups/{slug}/members") AddGroupMember {
        #[serde(flatten)]
        pub place: Where,
        pub slug: String,
        pub principal_type: SubjectKind,
        pub principal_id: String,
    } -> Done;

    /// Take a user or a service principal out of a group.
    DELETE place("/access/groups/{slug}/members/{principal_type}/{principal_id}") RemoveGroupMember {
        #[serde(flatten)]
        pub place: Where,
        pub slug: String,
        pub principal_type: SubjectKind,
        pub principal_id: String,
    } -> Done;

    /// List the custom roles of this namespace.
    GET place("/access/roles") ListRoles {
        #[serde(flatten)]
        pub place: Where,
    } -> List<Role>;

    /// Create a custom role.
    POST place("/access/roles") CreateRole {
        #[serde(flatten)]
        pub place: Where,
        pub name: String,
        /// Default: that of the path.
        pub scope: Option<RoleScope>,
        pub description: Option<String>,
        pub permissions: Vec<Permission>,
    } -> Done;

    /// Delete a custom role that nothing is bound to.
    DELETE place("/access/roles/{name}") DeleteRole {
        #[serde(flatten)]
        pub place: Where,
        pub name: String,
    } -> Done;

    /// List the bindings of this namespace.
    GET place("/access/bindings") ListBindings {
        #[serde(flatten)]
        pub place: Where,
    } -> List<Binding>;

    /// Bind a custom role, or replace the scope of that binding. With both an org and a project, the org
    /// grants it in the project.
    POST place("/access/bindings") Bind {
        #[serde(flatten)]
        pub place: Where,
        pub principal_type: SubjectKind,
        pub principal_id: String,
        pub role: String,
        #[serde(default, alias = "scope")]
        pub scope_json: ScopeJson,
    } -> Done;

    /// Remove a binding.
    DELETE place("/access/bindings") Unbind {
        #[serde(flatten)]
        pub place: Where,
        pub principal_type: SubjectKind,
        pub principal_id: String,
        pub role: String,
    } -> Done;

    /// Make the groups, roles and bindings that the API manages match an access.yaml, in one write.
    POST place("/access/sync") SyncAccess {
        #[serde(flatten)]
        pub place: Where,
        pub file: AccessFile,
        /// Whether to remove what the file does not declare.
        #[serde(default)]
        pub prune: bool,
        /// Check and plan, but change nothing.
        #[serde(default)]
        pub dry_run: bool,
    } -> Plan;
}

records! {
    /// The principal and the place that a question is about.
    pub struct About {
        #[serde(flatten)]
        pub place: Where,
        /// Default: `user`.
        pub principal_type: Option<SubjectKind>,
        /// Default: the caller. Asking about another takes `orgs:admin` or `projects:admin`.
        pub principal_id: Option<String>,
    }

    pub struct Question {
        pub permission: Permission,
        /// A path for orgfs and orgdocs; `SCHEMA` or `SCHEMA.TABLE` for envdb. Default: any resource.
        #[serde(alias = "resource_id")]
        pub resource: Option<String>,
        /// If given, it must be the permission's first part.
        pub resource_type: Option<String>,
        /// If given, it must be the permission's last part.
        pub action: Option<String>,
    }

    pub struct Answer {
        pub allowed: bool,
        /// The grant that allows it, or why none does.
        pub source: String,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub resource: Option<Resource>,
    }

    pub struct Answers {
        /// The value for `app.user_id`, which the row-level security helpers read.
        pub principal_id: Option<String>,
        /// The value for `app.group_ids`. A group of a project or of the system is `NAMESPACE/SLUG`.
        pub group_ids: Vec<String>,
        /// The answers, in the order of the questions.
        pub data: Vec<Answer>,
    }

    pub struct Resource {
        #[serde(rename = "type")]
        pub kind: String,
        pub id: String,
        pub action: String,
        pub scope_required: bool,
        pub scope_matched: bool,
    }

    pub struct Explanation {
        pub permission: Permission,
        pub result: Outcome,
        pub grants: Vec<ExplainedGrant>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub missing_reason: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub resource: Option<Resource>,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "UPPERCASE")]
    pub enum Outcome {
        Allowed,
        Denied,
    }

    pub struct Grant {
        pub source: String,
        pub role: String,
        pub permissions: Vec<Permission>,
        pub scope_json: ScopeJson,
        /// `direct` or `group`.
        pub matched_via: String,
        pub group: Option<String>,
        pub project_id: Option<String>,
    }

    pub struct ExplainedGrant {
        #[serde(flatten)]
        pub grant: Grant,
        pub has_permission: bool,
        /// Whether the scope matches. It is absent unless the grant has the permission, and that is one with
        /// scopes.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub scope_match: Option<bool>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub scope_reason: Option<String>,
    }

    pub struct Memberships {
        pub org_id: String,
        pub principal_type: Option<SubjectKind>,
        pub principal_id: Option<String>,
        pub base: Base,
        /// A group of a project or of the system is `NAMESPACE/SLUG`.
        pub groups: Vec<String>,
        pub direct_bindings: Vec<Grant>,
        pub effective_bindings: Vec<Grant>,
        pub effective_permissions: Vec<Permission>,
        /// The scopes of all grants, merged for reading. A decision needs permission and scope from one
        /// grant.
        pub effective_scopes: ScopeJson,
    }

    pub struct Base {
        pub org_role: Option<BaseRole>,
        pub project_roles: Vec<super::login::Membership>,
        /// What the caller's token or rights in Kubernetes add.
        pub token_scopes: Vec<Permission>,
    }

    pub struct Group {
        pub slug: String,
        pub name: Option<String>,
        pub description: Option<String>,
        pub members: Vec<Subject>,
        /// The AccessPolicy that declares it.
        pub policy: String,
    }

    pub struct Role {
        pub name: String,
        pub scope: RoleScope,
        pub description: Option<String>,
        pub permissions: Vec<Permission>,
        pub policy: String,
    }

    pub struct Binding {
        pub subject: Subject,
        pub roles: Vec<String>,
        pub project_id: Option<String>,
        pub scope_json: ScopeJson,
        pub policy: String,
    }

    pub struct Plan {
        pub steps: Vec<Step>,
        pub warnings: Vec<String>,
        pub applied: bool,
    }
}
