//! The bindings and Secrets that were made through the API, and the commands that change them.

use cloister_api::resources::{Scope, SecretBinding};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;

use crate::meta::MetaExt;

/// Every object that the API makes has this label and value.
pub const MANAGED_BY: (&str, &str) = ("app.kubernetes.io/managed-by", "cloister-api");

pub fn is_managed(object: &ObjectMeta) -> bool {
    object.label(MANAGED_BY.0) == Some(MANAGED_BY.1)
}

/// Returns the command that sets this binding's value again. An edit of either object would leave it unreadable.
pub fn set_command(binding: &SecretBinding) -> String {
    command("set", binding)
}

pub fn delete_command(binding: &SecretBinding) -> String {
    command("delete", binding)
}

fn command(verb: &str, binding: &SecretBinding) -> String {
    let offer = binding.offer();
    let flags = match binding.spec.scope.unwrap_or_default() {
        Scope::Project => format!("--project {}", offer.namespace),
        Scope::User => format!("--org {} --user {}", offer.namespace, offer.user.unwrap_or_default()),
        Scope::Org => format!("--org {}", offer.namespace),
        Scope::System => "--system".into(),
    };
    format!("cloister secrets {verb} {} {flags}", &*binding.spec.key)
}
