//! The binding for a value that is set through the API, as a pure function of the request.

use cloister_api::{
    resources::{
        AsFile, Codex, CredentialPreset, Exposure, Inject, Scope, SecretBinding, SecretBindingSpec,
        SecretKeyRef, Source, Ssh,
        text::{DataKey, KnownHostLine, ObjectName, UserId, VariableName},
    },
    spelling,
};
use cloister_auth::sha256;
use cloister_core::secrets::MANAGED_BY;
use cloister_policy::GITHUB_KNOWN_HOST;
use kube::ResourceExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub const VALUE_FIELD: &str = "value";
pub const UPDATED_ANNOTATION: &str = "cloister.dev/updated-at";
const TYPE_ANNOTATION: &str = "cloister.dev/type";
const CODEX_KEY: &str = "CODEX_AUTH_JSON_B64";

/// A scope, and the namespace that holds its objects: the project, the org's home, or the operator's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    pub scope: Scope,
    pub namespace: String,
    /// This is present with `Scope::User`, and only with it. An email address is in lower case.
    pub user: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SecretType {
    EnvVar,
    File,
    GithubToken,
    SshKey,
}

/// What is absent stays as it was. `preset` and `inject` replace each other; an empty `inject` clears both.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub kind: Option<SecretType>,
    pub preset: Option<CredentialPreset>,
    pub inject: Option<Vec<Inject>>,
    pub expose_to: Option<Vec<Exposure>>,
    /// An SSH key takes the lines that `ssh-keyscan` prints. The preset `github` stands for github.com's.
    pub known_hosts: Option<Vec<String>>,
    /// If this is set, a key that has a value keeps it.
    pub only_if_absent: bool,
}

impl Place {
    pub fn holds(&self, binding: &SecretBinding) -> bool {
        (binding.spec.scope.unwrap_or_default(), binding.spec.user.as_deref())
            == (self.scope, self.user.as_deref())
    }

    /// Returns the name of the binding, and of its first Secret. Stored values are found by it, so it never changes.
    pub fn object_name(&self, key: &str) -> String {
        let scope = spelling(&self.scope);
        let identity = format!("{scope}/{key}/{}", self.user.as_deref().unwrap_or_default());
        let readable = format!("{scope}-{key:.32}").to_ascii_lowercase().replace('_', "-");
        format!("{readable}-{:.16}", sha256(identity))
    }
}

pub fn type_of(binding: &SecretBinding) -> SecretType {
    match &binding.spec {
        SecretBindingSpec { ssh: Some(_), .. } => SecretType::SshKey,
        SecretBindingSpec { file: Some(_), .. } => SecretType::File,
        _ if binding.annotations().contains_key(TYPE_ANNOTATION) => SecretType::GithubToken,
        _ => SecretType::EnvVar,
    }
}

fn default_preset(key: &str, kind: SecretType) -> Option<CredentialPreset> {
    Some(match (key, kind) {
        (_, SecretType::SshKey) => return None,
        (_, SecretType::GithubToken) | ("GITHUB_TOKEN" | "GH_TOKEN", _) => CredentialPreset::Github,
        ("NPM_TOKEN", _) => CredentialPreset::Npm,
        ("ANTHROPIC_API_KEY", _) => CredentialPreset::Anthropic,
        ("CLAUDE_CODE_OAUTH_TOKEN", _) => CredentialPreset::Claude,
        ("OPENAI_API_KEY", _) => CredentialPreset::Openai,
        (CODEX_KEY, _) => CredentialPreset::Codex,
        ("GEMINI_API_KEY" | "GOOGLE_API_KEY", _) => CredentialPreset::Gemini,
        _ => return None,
    })
}

/// Returns the binding of a key whose value is in the Secret `secret_name`.
pub fn binding(
    place: &Place,
    key: &str,
    secret_name: &str,
    options: &Options,
    earlier: Option<&SecretBinding>,
) -> Result<SecretBinding, &'static str> {
    let name = place.object_name(key);
    let mut binding = earlier.cloned().unwrap_or_else(|| SecretBinding::new(&name, Default::default()));
    let kind = options.kind.or(earlier.map(type_of)).unwrap_or(SecretType::EnvVar);
    let was = std::mem::take(&mut binding.spec);
    let expose_to = options.expose_to.clone().or(was.expose_to).unwrap_or_default();
    let (mut preset, inject) = match (options.preset, &options.inject) {
        (None, None) if earlier.is_some() && was.ssh.is_some() == (kind == SecretType::SshKey) => {
            (was.preset, was.inject)
        }
        (None, None) => (default_preset(key, kind), None),
        (preset, inject) => (preset, inject.clone().filter(|entries| !entries.is_empty())),
    };
    let ssh = match (kind, &options.known_hosts) {
        (SecretType::SshKey, lines) => {
            let github =
                preset.take_if(|preset| *preset == CredentialPreset::Github).map(|_| GITHUB_KNOWN_HOST);
            let given = lines.iter().flatten().map(|line| line.trim()).chain(github);
            let known_hosts = given.map(|line| KnownHostLine(line.into())).collect();
            match was.ssh {
                Some(kept) if lines.is_none() && github.is_none() => Some(kept),
                _ => Some(Ssh { known_hosts }),
            }
        }
        (_, Some(_)) => return Err("Known hosts are for the type ssh_key"),
        (_, None) => None,
    };

    let reference = SecretKeyRef { name: ObjectName(secret_name.into()), key: DataKey(VALUE_FIELD.into()) };
    let is_codex = (key == CODEX_KEY || preset == Some(CredentialPreset::Codex))
        && (preset.is_some() || inject.is_some());
    let source = match is_codex {
        true if kind != SecretType::EnvVar || !expose_to.is_empty() => {
            return Err(
                "A Codex login is kept fresh by the operator, so it cannot be a file or be exposed as well",
            );
        }
        true => Source { codex: Some(Codex { auth_ref: reference, token_url: None }), ..Default::default() },
        false => Source { secret_key_ref: Some(reference), ..Default::default() },
    };
    binding.spec = SecretBindingSpec {
        key: VariableName(key.into()),
        scope: Some(place.scope),
        user: place.user.clone().map(UserId),
        display_name: was.display_name,
        source,
        inject,
        preset,
        expose_to: Some(expose_to),
        file: (kind == SecretType::File).then_some(AsFile {}),
        ssh,
    };
    binding.metadata.namespace = Some(place.namespace.clone());
    binding.labels_mut().insert(MANAGED_BY.0.into(), MANAGED_BY.1.into());
    match kind {
        SecretType::GithubToken => {
            binding.annotations_mut().insert(TYPE_ANNOTATION.into(), "github_token".into())
        }
        _ => binding.annotations_mut().remove(TYPE_ANNOTATION),
    };
    Ok(binding)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn project() -> Place {
        Place { scope: Scope::Project, namespace: "shop".into(), user: None }
    }

    #[test]
    fn names_never_change_and_differ_by_case_scope_and_user() {
        let alice = Place { scope: Scope::User, user: Some("alice".into()), ..project() };
        assert_eq!(
            project().object_name("API_TOKEN"),
            format!("project-api-token-{:.16}", sha256(b"Project/API_TOKEN/"))
        );
        assert_eq!(
            alice.object_name("api_token"),
            format!("user-api-token-{:.16}", sha256(b"User/api_token/alice"))
        );
    }

    #[test]
    fn the_shared_scopes_keep_their_spelling_in_names() {
        let name = |scope| Place { scope, ..project() }.object_name("A");
        assert_eq!(name(Scope::Org), format!("org-a-{:.16}", sha256(b"Org/A/")));
        assert_eq!(name(Scope::System), format!("system-a-{:.16}", sha256(b"System/A/")));
    }

    #[test]
    fn destinations_default_by_key_and_stay_until_others_are_given() {
        let set = |key, options, earlier| binding(&project(), key, "secret", &options, earlier).unwrap();
        assert_eq!(set("OTHER", Options::default(), None).spec.preset, None);
        let first = set("GITHUB_TOKEN", Options::default(), None);
        assert_eq!(first.spec.preset, Some(CredentialPreset::Github));
        let cleared =
            set("GITHUB_TOKEN", Options { inject: Some(Vec::new()), ..Default::default() }, Some(&first));
        assert_eq!((cleared.spec.preset, &cleared.spec.inject), (None, &None));
        assert_eq!(set("GITHUB_TOKEN", Options::default(), Some(&cleared)).spec, cleared.spec);

        let for_github =
            Options { kind: Some(SecretType::SshKey), preset: first.spec.preset, ..Default::default() };
        let ssh = set("KEY", for_github, None);
        assert_eq!(ssh.spec.ssh.as_ref().unwrap().known_hosts, [KnownHostLine(GITHUB_KNOWN_HOST.into())]);
        assert_eq!(set("KEY", Options::default(), Some(&ssh)).spec, ssh.spec);
    }
}
