//! What a binding's value is sealed for. Everything here is a stored format.

use cloister_api::{resources::SecretBinding, spelling};
use cloister_auth::{SealContext, sha256};

use crate::meta::{MetaExt, without_nulls};

/// The context has the destinations in it, so whoever can edit a binding cannot redirect a sealed value.
pub fn seal_context(binding: &SecretBinding) -> SealContext {
    let parts = [
        ("key", binding.spec.key.to_string()),
        ("namespace", binding.metadata.namespace().into()),
        ("purpose", "secret".into()),
        ("scope", spelling(&binding.spec.scope.unwrap_or_default())),
        ("set of destinations", destinations_digest(binding)),
        ("user", binding.spec.user.as_deref().unwrap_or_default().into()),
    ];
    parts.into_iter().map(|(part, value)| (part.into(), value)).collect()
}

/// The digest is the same in every release, since a field that is absent leaves no trace.
pub fn destinations_digest(binding: &SecretBinding) -> String {
    let mut spec = without_nulls(serde_json::to_value(&binding.spec).unwrap_or_default());
    if let Some(fields) = spec.as_object_mut() {
        fields.retain(|field, _| !["key", "scope", "user", "displayName"].contains(&field.as_str()));
    }
    spec.sort_all_objects();
    sha256(spec.to_string())
}

#[cfg(test)]
mod tests {
    use cloister_api::resources::{Scope, SecretBindingSpec};
    use serde_json::json;

    use super::*;

    #[test]
    fn the_context_of_stored_values_never_changes() {
        let binding = json!({"metadata": {"namespace": "acme"}, "spec": {
            "key": "TOKEN", "scope": "User", "user": "alice@example.com", "displayName": "Left out",
            "source": {"secretKeyRef": {"name": "token", "key": "value"}},
            "inject": [{"hosts": ["api.example.com"], "bearer": {}}],
        }});
        let destinations = r#"{"inject":[{"bearer":{},"hosts":["api.example.com"]}],"source":{"secretKeyRef":{"key":"value","name":"token"}}}"#;
        let expected = json!({
            "key": "TOKEN", "namespace": "acme", "purpose": "secret", "scope": "User", "user": "alice@example.com",
            "set of destinations": sha256(destinations),
        });
        assert_eq!(json!(seal_context(&serde_json::from_value(binding).unwrap())), expected);
    }

    #[test]
    fn every_scope_keeps_its_spelling_in_the_context() {
        let spelled = |scope| {
            let binding = SecretBinding::new("token", SecretBindingSpec { scope, ..Default::default() });
            seal_context(&binding)["scope"].clone()
        };
        let scopes = [None, Some(Scope::Project), Some(Scope::User), Some(Scope::Org), Some(Scope::System)];
        assert_eq!(scopes.map(spelled), ["Project", "Project", "User", "Org", "System"]);
    }
}
