//! Secrets that are set through the API. No answer holds a value, except `export`'s.

use serde_json::Value;

use super::{Done, List, Where, operations, records};
use cloister_wire::Secret;

/// The only keys that can be generated and exported: a webhook's sender must be told its secret.
pub const EXPORTABLE_KEYS: [&str; 1] = ["GITHUB_WEBHOOK_SECRET"];

operations! {
    /// List the keys of one scope, whoever declared them.
    GET scope("/secrets") ListSecrets {
        #[serde(flatten)]
        pub scope: SecretScope,
    } -> List<SecretInfo>;

    /// Set a secret. With no destination given, it keeps those that it has.
    POST scope("/secrets") SetSecret {
        #[serde(flatten)]
        pub scope: SecretScope,
        pub key: String,
        /// The secret's value, of at most 64 KiB.
        #[schemars(with = "String")]
        pub value: Secret,
        /// `env_var`, `file`, `github_token` or `ssh_key`.
        #[serde(rename = "type")]
        pub kind: Option<String>,
        /// A credential preset, as in a SecretBinding.
        pub preset: Option<String>,
        /// Where the value is injected, as in a SecretBinding.
        #[schemars(with = "Option<Vec<crate::resources::Inject>>")]
        pub inject: Option<Vec<Value>>,
        /// Who may read the value, as in a SecretBinding.
        pub expose_to: Option<Vec<String>>,
        /// The only hosts that an SSH key logs in to, as `ssh-keyscan` prints them.
        pub known_hosts: Option<Vec<String>>,
    } -> Done;

    /// Give one secret, with its value masked.
    GET scope("/secrets/{key}") ShowSecret {
        #[serde(flatten)]
        pub scope: SecretScope,
        pub key: String,
    } -> SecretInfo;

    /// Delete a secret that was set through the API.
    DELETE scope("/secrets/{key}") DeleteSecret {
        #[serde(flatten)]
        pub scope: SecretScope,
        pub key: String,
    } -> Done;

    /// Say which sandboxes have used a key, and against which hosts.
    GET place("/secrets/{key}/usage") GetSecretUsage {
        #[serde(flatten)]
        pub place: Where,
        pub key: String,
    } -> List<SecretUse>;

    /// Generate those of these keys that the project does not have yet.
    POST("/projects/{project_id}/secrets/ensure") EnsureSecrets {
        pub project_id: String,
        pub keys: Vec<String>,
    } -> Ensured;

    /// Give the plain values of keys that may be exported.
    POST("/projects/{project_id}/secrets/export") ExportSecrets {
        pub project_id: String,
        pub keys: Vec<String>,
    } -> List<Exported>;

    /// Say whether keys resolve in a project.
    POST("/projects/{project_id}/secrets/validate") ValidateSecrets {
        pub project_id: String,
        /// Default: every key that the project's Agents require.
        pub keys: Option<Vec<String>>,
        /// The user for whom a sandbox would run. Default: the caller.
        pub user_id: Option<String>,
    } -> List<Resolution>;
}

records! {
    /// A user, with the org or one of its projects; else a project; else an org; with no field, the system.
    #[derive(Default)]
    pub struct SecretScope {
        #[serde(flatten)]
        pub place: Where,
        /// `me` is the caller.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub user_id: Option<String>,
    }

    pub struct SecretInfo {
        pub key: String,
        /// `project`, `user`, `org` or `system`.
        pub scope: String,
        /// The SecretBinding, as `NAMESPACE/NAME`.
        pub binding: String,
        /// Whether it was set through the API, and can be changed through it.
        pub managed: bool,
        /// The hosts and Services to which it may go.
        pub destinations: Vec<String>,
        /// Why it cannot be used, if it cannot.
        pub problem: Option<String>,
        /// The masked value, which only `show` returns, and only for a value that was set through the API.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub masked_value: Option<String>,
    }

    pub struct SecretUse {
        pub project_id: String,
        /// This is empty if `sign_in_of` is set.
        pub sandbox: String,
        /// The Agent that has the key as the client secret of its `signIn`. `hosts` is then where it may go.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pub sign_in_of: Option<String>,
        pub user_id: Option<String>,
        /// The SecretBinding that served the key.
        pub binding: String,
        /// The hosts that got it. The list is empty if the sandbox had the key, and has not used it. `*`:
        /// further hosts, or it had the plain value.
        pub hosts: Vec<String>,
    }

    pub struct Ensured {
        pub created: Vec<String>,
        pub existing: Vec<String>,
    }

    pub struct Exported {
        pub key: String,
        #[schemars(with = "String")]
        pub value: Secret,
    }

    pub struct Resolution {
        pub key: String,
        /// The Agents that require it.
        pub agents: Vec<String>,
        /// The SecretBinding that serves it.
        pub binding: Option<String>,
        /// Why none does, and what to do.
        pub problem: Option<String>,
    }
}
