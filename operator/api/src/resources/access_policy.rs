use cloister_policy::access::{Access, Digests};
use kube::{CustomResource, KubeSchema};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{EgressRule, Status, rule::deny_list_checks};

/// A policy covers its own namespace; in an org's home, the whole org; in the operator's namespace, the
/// whole cluster.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[kube(
    group = "cloister.dev",
    version = "v1alpha1",
    kind = "AccessPolicy",
    doc = "An AccessPolicy says who may do what, and sets limits that no Agent under it can exceed.",
    category = "cloister",
    namespaced,
    status = "AccessPolicyStatus",
    printcolumn = r#"{"name":"Ready","type":"string","jsonPath":".status.conditions[?(@.type==\"Ready\")].status"}"#,
    printcolumn = r#"{"name":"Status","type":"string","jsonPath":".status.conditions[?(@.type==\"Ready\")].message"}"#,
    printcolumn = r#"{"name":"Age","type":"date","jsonPath":".metadata.creationTimestamp"}"#
)]
pub struct AccessPolicySpec {
    #[serde(flatten)]
    pub access: Access,
    /// Guardrails over every Agent that the policy covers. They never allow anything by themselves.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub egress: Option<Guardrails>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Guardrails {
    /// When present, traffic must match one of these as well as one of its Agent's. An empty list
    /// lets nothing pass.
    #[schemars(length(max = 1024))]
    pub limit_to: Option<Vec<EgressRule>>,
    /// Refused, whatever an Agent allows.
    #[schemars(length(max = 1024), extend("x-kubernetes-validations" = deny_list_checks()))]
    pub deny: Option<Vec<EgressRule>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AccessPolicyStatus {
    #[serde(flatten)]
    pub common: Status,
    /// What the policy granted when it last had no fault. While it has one, it grants no more than this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_valid: Option<LastValid>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LastValid {
    /// The format of `digests`. One that the operator does not know counts as empty.
    pub version: i32,
    /// A digest of each role, key, membership and binding, in base64.
    pub digests: String,
}

impl AccessPolicy {
    pub fn last_valid(&self) -> Option<&LastValid> {
        self.status.as_ref()?.last_valid.as_ref()
    }
}

impl From<Digests> for LastValid {
    fn from(digests: Digests) -> Self {
        Self { version: Digests::VERSION, digests: digests.encode() }
    }
}

impl From<&LastValid> for Digests {
    fn from(stored: &LastValid) -> Self {
        Self::decode(stored.version, &stored.digests)
    }
}
