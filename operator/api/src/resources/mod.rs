//! The four kinds of `cloister.dev/v1alpha1`. Doc comments here are what `kubectl explain` prints.
//!
//! No spec field has a default in the schema, so an object reads back exactly as it was written.

mod access_policy;
mod agent;
mod checkout;
mod harness;
mod ingress;
mod ingress_auth;
mod ingress_channel;
mod inject;
mod rule;
mod runtime;
mod sandbox;
mod secret_binding;
mod secret_source;
mod secret_status;
mod session;
mod status;
pub mod text;
mod workspace;
mod yaml;

pub use access_policy::{AccessPolicy, AccessPolicySpec, AccessPolicyStatus, Guardrails, LastValid};
pub use agent::{
    Agent, AgentEgress, AgentSpec, BrokerChoice, EgressMode, EnvVar, PodMetadata, PullPolicy, WarmPool,
};
pub use checkout::WorkspaceGit;
pub use harness::{Harness, HarnessName, HarnessOutput, Skill};
pub use ingress::{Ingress, Sessions};
pub use ingress_auth::{AuthEntry, Matchers, SignIn, Verifier};
pub use ingress_channel::{Channel, SignatureEncoding};
pub use inject::Inject;
pub use rule::{EgressRule, Period, RateLimit, ServiceRef, Tls};
pub use runtime::Runtime;
pub use sandbox::{
    AgentRef, CommandState, Phase, Placement, Sandbox, SandboxEgress, SandboxSpec, SandboxStatus, SuspendedBy,
};
pub use secret_binding::{AsFile, CredentialPreset, Exposure, Scope, SecretBinding, SecretBindingSpec, Ssh};
pub use secret_source::{
    Aws, ClientAuthentication, Codex, Gcp, GithubApp, Grant, OAuth2, SecretKeyRef, Source,
};
pub use secret_status::{SecretUse, ServedSecret};
pub use session::{Participant, Session};
pub use status::Status;
pub use workspace::{OrgMount, Workspace, WorkspaceFiles, WorkspaceVolume};
pub use yaml::{YamlError, custom_resource_definitions, from_yaml};

/// This label on a namespace names the org that it belongs to.
pub const ORG_LABEL: &str = "cloister.dev/org";
