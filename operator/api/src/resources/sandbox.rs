use cloister_policy::access::Subject;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::{CustomResource, KubeSchema, core::Rule as Check};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    EgressRule, SecretUse, ServedSecret, Status,
    rule::deny_list_checks,
    text::{Interval, ObjectName, UserId},
};

/// One run of an Agent, or one long-lived workspace.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[kube(
    group = "cloister.dev",
    version = "v1alpha1",
    kind = "Sandbox",
    doc = "A Sandbox is one run of an Agent, or one long-lived workspace.",
    category = "cloister",
    namespaced,
    status = "SandboxStatus",
    printcolumn = r#"{"name":"Agent","type":"string","jsonPath":".spec.agentRef.name"}"#,
    printcolumn = r#"{"name":"Phase","type":"string","jsonPath":".status.phase"}"#,
    printcolumn = r#"{"name":"Pod","type":"string","jsonPath":".status.podName"}"#,
    printcolumn = r#"{"name":"Broker","type":"string","priority":1,"jsonPath":".status.broker"}"#,
    printcolumn = r#"{"name":"Ready","type":"string","jsonPath":".status.conditions[?(@.type==\"Ready\")].status"}"#,
    printcolumn = r#"{"name":"Status","type":"string","jsonPath":".status.conditions[?(@.type==\"Ready\")].message"}"#,
    printcolumn = r#"{"name":"Age","type":"date","jsonPath":".metadata.creationTimestamp"}"#
)]
#[serde(rename_all = "camelCase")]
#[x_kube(
    validation = Check::new("self.agentRef == oldSelf.agentRef")
        .message("a Sandbox keeps its Agent; to run another, create another Sandbox"),
    validation = Check::new("has(self.user) == has(oldSelf.user) && (!has(self.user) || self.user == oldSelf.user)")
        .message("a Sandbox keeps its user; to run for another, create another Sandbox"),
    validation = Check::new("!has(self.userOrg) || has(self.user)")
        .message("userOrg says where user counts; give a user, or leave it out"),
    validation = Check::new("has(self.command) == has(oldSelf.command) && (!has(self.command) || self.command == oldSelf.command)")
        .message("a Sandbox runs its command once; to run another, create another Sandbox"),
    validation = Check::new("has(self.prompt) == has(oldSelf.prompt) && (!has(self.prompt) || self.prompt == oldSelf.prompt)")
        .message("a Sandbox runs its prompt once; to run another, create another Sandbox"),
    validation = Check::new("(has(self.idle) && self.idle) == (has(oldSelf.idle) && oldSelf.idle)")
        .message("idle cannot be changed; create another Sandbox"),
    validation = Check::new("[has(self.command), has(self.prompt), has(self.idle) && self.idle].filter(given, given).size() <= 1")
        .message("give only one of command, prompt and idle"),
    validation = Check::new("!has(self.idleTimeout) || self.idleTimeout.matches('[1-9]')")
        .message("idleTimeout must be at least 1s; leave it out for a sandbox that stays awake")
)]
pub struct SandboxSpec {
    /// An Agent in this namespace.
    pub agent_ref: AgentRef,
    /// What to run, once. It is not run by a shell. Default: the Agent's command; with neither, the
    /// sandbox idles and takes `kubectl exec`.
    #[schemars(length(min = 1, max = 1024))]
    pub command: Option<Vec<String>>,
    /// A task for the Agent's harness, in place of a command.
    #[schemars(length(min = 1, max = 100_000))]
    pub prompt: Option<String>,
    /// Runs nothing, not even the Agent's command, and takes calls.
    pub idle: Option<bool>,
    /// The user for whom it runs. Their secrets and connections serve it, and their permissions bound its job
    /// token. Naming somebody else takes the right to impersonate them.
    pub user: Option<UserId>,
    /// The org in which `user` counts. While the namespace is in another, nothing of that user's serves it.
    /// Default: the namespace's org when the operator first sees it.
    #[schemars(length(min = 1, max = 63))]
    pub user_org: Option<String>,
    /// Narrows the Agent's rules. A change is live at once, and cuts connections that it no longer allows.
    pub egress: Option<SandboxEgress>,
    /// Removes its pods and keeps its workspace volume, until this is unset. A command that is running is
    /// stopped, and is not run again.
    pub suspend: Option<bool>,
    /// Suspends it once it has had no call through Cloister's API, and no command running, for this long.
    /// The next call wakes it.
    pub idle_timeout: Option<Interval>,
    /// Deletes it this long after its creation, whatever it is doing. One that a GitOps tool or a
    /// controller would create again stays as a record, without its pods and volume.
    pub ttl: Option<Interval>,
    /// Works as `ttl` does, but is counted from when the Sandbox has succeeded or failed.
    pub ttl_after_finished: Option<Interval>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AgentRef {
    pub name: ObjectName,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SandboxEgress {
    /// When present, traffic must match one of these as well as one of the Agent's. An empty list
    /// lets nothing pass.
    #[schemars(length(max = 1024))]
    pub allow: Option<Vec<EgressRule>>,
    /// Refused, whatever else allows it.
    #[schemars(length(max = 1024), extend("x-kubernetes-validations" = deny_list_checks()))]
    pub deny: Option<Vec<EgressRule>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SandboxStatus {
    #[serde(flatten)]
    pub common: Status,
    /// Succeeded and Failed are final.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase: Option<Phase>,
    /// The pod whose container `runner` runs the command.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pod_name: Option<String>,
    /// The one pod that may run the command, set once its fence holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pod_uid: Option<String>,
    /// Where the broker runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub broker: Option<Placement>,
    /// The pod whose container `broker` writes the audit log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub broker_pod_name: Option<String>,
    /// The command's exit code, which is 128 plus the signal's number if a signal ended it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exit_code: Option<i32>,
    /// Started, or Interrupted by a suspension. Absent until a command has started, and for a sandbox that has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command: Option<CommandState>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finished_at: Option<MicroTime>,
    /// Why the phase is Suspended. Unless that is `Spec`, the next call wakes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suspended_by: Option<SuspendedBy>,
    /// Roughly when it was last called. Kept only for `idleTimeout`, and to wake it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_activity: Option<MicroTime>,
    /// The PersistentVolumeClaim that holds /workspace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub volume_claim_name: Option<String>,
    /// The session, which is present if a gate has started it as a session.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session: Option<super::Session>,
    /// The org that vouched for its user.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_org: Option<String>,
    /// Its user, or whoever started it, once an AccessPolicy has granted them anything in the project. It is
    /// suspended if they are removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
    /// True once the org has named that member too. Their removal from the org then counts by itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub org_member: Option<bool>,
    /// The Agent's permissions when the pod was admitted. The job token never has more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub permissions: Option<Vec<String>>,
    /// A keyed digest of the values that were exposed when the pod was admitted. It is given no others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exposed_digest: Option<String>,
    /// Which binding serves each key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secrets: Option<Vec<ServedSecret>>,
    /// The hosts that the broker has used each key with.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub secret_usage: Vec<SecretUse>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Phase {
    Pending,
    Running,
    Suspended,
    Succeeded,
    Failed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum CommandState {
    Started,
    Interrupted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum SuspendedBy {
    Spec,
    IdleTimeout,
    PodLoss,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Placement {
    Sidecar,
    Pod,
}

impl Sandbox {
    /// Its user's name, as users are compared. It says whose the Sandbox is, and not yet what may serve it.
    pub fn user(&self) -> Option<String> {
        let of_session = || self.status.as_ref()?.session.as_ref()?.user.as_deref();
        self.spec.user.as_deref().or_else(of_session).map(|user| Subject::user(user).id)
    }

    pub fn phase(&self) -> Option<Phase> {
        self.status.as_ref()?.phase
    }

    pub fn is_finished(&self) -> bool {
        matches!(self.phase(), Some(Phase::Succeeded | Phase::Failed))
    }
}
