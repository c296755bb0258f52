use cloister_policy::{Offer, SecretScope};
use kube::{CustomResource, KubeSchema, core::Rule as Check};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Inject, Source, Status,
    text::{DisplayName, KnownHostLine, UserId, VariableName},
};

/// A credential, and the only places that it may go. It opens no egress: the Agent must allow them too.
#[derive(CustomResource, Clone, Debug, Default, PartialEq, Serialize, Deserialize, KubeSchema)]
#[kube(
    group = "cloister.dev",
    version = "v1alpha1",
    kind = "SecretBinding",
    doc = "A SecretBinding names a credential, and the only places that it may go.",
    category = "cloister",
    namespaced,
    status = "Status",
    printcolumn = r#"{"name":"Key","type":"string","jsonPath":".spec.key"}"#,
    printcolumn = r#"{"name":"Scope","type":"string","jsonPath":".spec.scope"}"#,
    printcolumn = r#"{"name":"User","type":"string","priority":1,"jsonPath":".spec.user"}"#,
    printcolumn = r#"{"name":"Ready","type":"string","jsonPath":".status.conditions[?(@.type==\"Ready\")].status"}"#,
    printcolumn = r#"{"name":"Status","type":"string","jsonPath":".status.conditions[?(@.type==\"Ready\")].message"}"#,
    printcolumn = r#"{"name":"Age","type":"date","jsonPath":".metadata.creationTimestamp"}"#
)]
#[serde(rename_all = "camelCase")]
#[x_kube(
    validation = Check::new("has(self.inject) || has(self.preset) || has(self.exposeTo) || has(self.ssh)")
        .message("say where the credential may go: write inject, or a preset such as github, or ssh or exposeTo"),
    validation = Check::new("has(self.user) == (has(self.scope) && self.scope == 'User')")
        .message("write user with scope: User, and only with it"),
    validation = Check::new("!has(self.user) || self.user.contains(':') || !self.user.contains('@') || self.user == self.user.lowerAscii()")
        .message("write the user's email address in lower case"),
    validation = Check::new("has(self.source.secretKeyRef) || !has(self.ssh) && !has(self.file) && (!has(self.exposeTo) || size(self.exposeTo) == 0)")
        .message("ssh, file and exposeTo need the source secretKeyRef: a minted credential is only ever injected"),
    validation = Check::new("!has(self.ssh) || !has(self.inject) && !has(self.preset) && !has(self.file) && (!has(self.exposeTo) || size(self.exposeTo) == 0)")
        .message("an SSH key stays in the operator; remove inject, preset, file and exposeTo"),
    validation = Check::new("!(has(self.source.aws) && has(self.preset)) && (!has(self.inject) || self.inject.all(entry, has(entry.sigv4) == has(self.source.aws)))")
        .message("write sigv4: {} in every entry of inject with the source aws, and only with it")
)]
pub struct SecretBindingSpec {
    /// The name by which Agents ask for it, and of the variable that holds its placeholder.
    pub key: VariableName,
    /// The scope, which decides whose sandboxes the binding serves. Of the bindings of one key the narrowest
    /// wins: `Project` (the default), `User`, `Org`, `System`. `User` and `Org` count only in an org's home,
    /// `System` only in the operator's namespace.
    pub scope: Option<Scope>,
    /// The user whose sandboxes it serves, with `scope: User`.
    pub user: Option<UserId>,
    /// What a person is asked to sign in to, such as Linear. Default: the key.
    pub display_name: Option<DisplayName>,
    /// Where the value comes from.
    pub source: Source,
    /// The requests that get the credential. For each header the first entry that matches decides.
    #[schemars(length(min = 1, max = 64))]
    pub inject: Option<Vec<Inject>>,
    /// The hosts and header of a well-known service, after any entries of `inject`.
    pub preset: Option<CredentialPreset>,
    /// Who may have the plain value. With `Sandbox` the agent can read it, and send it anywhere that it
    /// may reach. With `Runtime` so can whoever writes an Agent. With `Gate` it can check callers. With `SignIn`
    /// whoever writes an Agent can have it posted, as a client secret, to what `inject` covers. Default: nobody.
    #[schemars(length(max = 4), extend("x-kubernetes-list-type" = "set"))]
    pub expose_to: Option<Vec<Exposure>>,
    /// The variable holds the path of a file outside the workspace, and that file the placeholder or value.
    pub file: Option<AsFile>,
    /// The value is a private key, with which the sandbox's ssh-agent logs in.
    pub ssh: Option<Ssh>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Scope {
    #[default]
    Project,
    User,
    Org,
    System,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Exposure {
    Runtime,
    Sandbox,
    Gate,
    SignIn,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum CredentialPreset {
    Github,
    Npm,
    Anthropic,
    Claude,
    Openai,
    Codex,
    Gemini,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AsFile {}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Ssh {
    /// The only servers that the key logs in to, as lines that `ssh-keyscan` prints.
    #[schemars(length(max = 64))]
    pub known_hosts: Vec<KnownHostLine>,
}

impl SecretBindingSpec {
    pub fn is_exposed_to(&self, whom: Exposure) -> bool {
        self.expose_to.iter().flatten().any(|exposure| *exposure == whom)
    }
}

impl SecretBinding {
    pub fn offer(&self) -> Offer<'_> {
        let scope = match self.spec.scope.unwrap_or_default() {
            Scope::Project => SecretScope::Project,
            Scope::User => SecretScope::User,
            Scope::Org => SecretScope::Org,
            Scope::System => SecretScope::System,
        };
        let namespace = self.metadata.namespace.as_deref().unwrap_or_default();
        Offer { scope, namespace, user: self.spec.user.as_deref() }
    }
}
