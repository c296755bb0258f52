pub(super) mod compute;

use std::collections::BTreeMap;

use cloister_policy::access::Permission;
use k8s_openapi::api::core::v1::{Affinity, LocalObjectReference, ResourceRequirements, Toleration};
use kube::{CustomResource, KubeSchema, core::Rule as Check};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    EgressRule, Harness, Ingress, Runtime, Status, Workspace,
    rule::deny_list_checks,
    text::{Image, VariableName},
};

/// What runs, and what it may touch. Changes to `egress` and `secrets` reach running sandboxes at once;
/// the rest applies to the next Sandbox, and to one that resumes.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[kube(
    group = "cloister.dev",
    version = "v1alpha1",
    kind = "Agent",
    doc = "An Agent says what runs in a sandbox, and what it may touch.",
    category = "cloister",
    namespaced,
    status = "Status",
    validation = Check::new("!has(self.spec.ingress) && !has(self.spec.runtime) || self.metadata.name.matches('^[a-z]([a-z0-9-]{0,38}[a-z0-9])?$')")
        .message("an Agent with ingress or runtime lends its name to Services: write at most 40 letters, digits and dashes, starting with a letter"),
    printcolumn = r#"{"name":"Image","type":"string","jsonPath":".spec.image"}"#,
    printcolumn = r#"{"name":"Ready","type":"string","jsonPath":".status.conditions[?(@.type==\"Ready\")].status"}"#,
    printcolumn = r#"{"name":"Status","type":"string","jsonPath":".status.conditions[?(@.type==\"Ready\")].message"}"#,
    printcolumn = r#"{"name":"Age","type":"date","jsonPath":".metadata.creationTimestamp"}"#
)]
#[serde(rename_all = "camelCase")]
#[x_kube(
    validation = Check::new("!has(self.warmPool) || self.warmPool.size == 0 || !has(self.workspace) || !has(self.workspace.orgfs) && !has(self.workspace.orgdocs)")
        .message("a warm pod starts before its user is known, so it cannot mount their orgfs or orgdocs; remove warmPool or those")
)]
pub struct AgentSpec {
    /// Any Linux image. It runs as user 1000 with a read-only root; its entry point is not used.
    pub image: Image,
    pub image_pull_policy: Option<PullPolicy>,
    #[schemars(length(max = 32))]
    pub image_pull_secrets: Option<Vec<LocalObjectReference>>,
    /// The command of a Sandbox that has none of its own. It is not run by a shell.
    #[schemars(length(min = 1, max = 1024))]
    pub command: Option<Vec<String>>,
    /// The coding agent that a Sandbox's `prompt` is given to.
    pub harness: Option<Harness>,
    /// Variables for the command, beside the image's own.
    #[schemars(length(max = 256), extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub env: Option<Vec<EnvVar>>,
    /// Keys of SecretBindings. Each must resolve before a sandbox starts, and is set in its environment
    /// as a placeholder; the broker adds the real value to requests.
    #[schemars(length(max = 64), extend("x-kubernetes-list-type" = "set"))]
    pub secrets: Option<Vec<VariableName>>,
    /// What a sandbox may reach. Default: nothing.
    pub egress: Option<AgentEgress>,
    /// The permissions of the job token, with which a sandbox calls Cloister's API. It never has more than
    /// the Sandbox's user, or with no user a member of this project. Absent: there is no token, and no way to
    /// the API.
    #[schemars(length(max = 64), extend("x-kubernetes-list-type" = "set"))]
    pub permissions: Option<Vec<Permission>>,
    /// The way in: a gate, behind the Service NAME-gate. With no `auth` it answers 401.
    pub ingress: Option<Ingress>,
    /// A server of your own that is trusted with secrets and drives the sandboxes. Only the gate reaches it.
    pub runtime: Option<Runtime>,
    /// What /workspace is, and what is in it. Default: an empty folder that goes with the pod.
    pub workspace: Option<Workspace>,
    /// Pods that are started and fenced ahead of need. Each holds no credential until a Sandbox claims
    /// it, and serves no other.
    pub warm_pool: Option<WarmPool>,
    /// The resources of the container that runs the command. The chart may have default limits.
    #[schemars(with = "Option<compute::Checked>")]
    pub resources: Option<ResourceRequirements>,
    /// A runtime such as gVisor or Kata for the pod that runs the command.
    pub runtime_class_name: Option<String>,
    pub node_selector: Option<BTreeMap<String, String>>,
    #[schemars(length(max = 64))]
    pub tolerations: Option<Vec<Toleration>>,
    pub affinity: Option<Affinity>,
    /// Labels and annotations for the pod that runs the command. Keys under cloister.dev/ are ignored.
    pub pod_metadata: Option<PodMetadata>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WarmPool {
    /// How many to keep unclaimed.
    #[schemars(range(max = 500))]
    pub size: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum PullPolicy {
    Always,
    IfNotPresent,
    Never,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct EnvVar {
    pub name: VariableName,
    /// Taken as written, except that `${secret.KEY}` makes KEY required and becomes its placeholder, or
    /// its value if its binding has `exposeTo: [Sandbox]`.
    #[schemars(length(max = 65536))]
    pub value: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PodMetadata {
    pub labels: Option<BTreeMap<String, String>>,
    pub annotations: Option<BTreeMap<String, String>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AgentEgress {
    /// `Audit` lets public hosts that `allow` lacks through, and records them. `deny` rules and
    /// AccessPolicies still hold. Default: `Enforce`.
    pub mode: Option<EgressMode>,
    /// Where the broker runs. `Sidecar` needs NET_ADMIN for its first moment; `Pod` needs no privilege.
    /// Default: `Auto`, which is `Pod` under Pod Security baseline or restricted or with a runtime class.
    pub broker: Option<BrokerChoice>,
    /// The first rule that matches decides.
    #[schemars(length(max = 1024))]
    pub allow: Option<Vec<EgressRule>>,
    /// Wins over `allow`.
    #[schemars(length(max = 1024), extend("x-kubernetes-validations" = deny_list_checks()))]
    pub deny: Option<Vec<EgressRule>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum EgressMode {
    Enforce,
    Audit,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum BrokerChoice {
    Auto,
    Sidecar,
    Pod,
}

impl Agent {
    pub fn has_job_token(&self) -> bool {
        self.spec.permissions.as_ref().is_some_and(|permissions| !permissions.is_empty())
    }

    pub fn git(&self) -> Option<&super::WorkspaceGit> {
        self.spec.workspace.as_ref()?.git.as_ref()
    }
}

impl EnvVar {
    /// The value as runs of plain text, each with the key of the reference that follows it.
    pub fn pieces(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        const OPENING: &str = "${secret.";
        let mut remaining = self.value.as_deref();
        std::iter::from_fn(move || {
            let text = remaining.take()?;
            let reference = text.match_indices(OPENING).find_map(|(start, _)| {
                let inside = &text[start + OPENING.len()..];
                let length =
                    inside.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|n| *n > 0)?;
                Some((&text[..start], &inside[..length], inside[length..].strip_prefix('}')?))
            });
            remaining = reference.map(|(_, _, after)| after);
            Some(reference.map_or((text, None), |(before, key, _)| (before, Some(key))))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_well_formed_references_become_placeholders() {
        let expand = |value: &str| {
            let variable = EnvVar { name: Default::default(), value: Some(value.into()) };
            let pieces = variable.pieces().map(|(text, key)| (text, key.map(cloister_wire::placeholder)));
            String::from_iter(
                pieces.map(|(text, placeholder)| format!("{text}{}", placeholder.unwrap_or_default())),
            )
        };
        assert_eq!(
            expand("a ${secret.A}:${secret.B_2}é"),
            "a cloister-placeholder-A:cloister-placeholder-B_2é"
        );
        assert_eq!(expand("${secret.${secret.A}"), "${secret.cloister-placeholder-A");
        for text in ["", "${secret.}", "${secret.A", "${secret.é}", "$(HOME) ${HOME}"] {
            assert_eq!(expand(text), text);
        }
    }
}
