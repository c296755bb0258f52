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

/// Returns text that somebody else has chosen as one word of a shell's command, in which nothing is expanded.
pub fn shell_word(text: &str) -> String {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "+-./:@_".contains(letter);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

fn command(verb: &str, binding: &SecretBinding) -> String {
    let offer = binding.offer();
    let flags = match binding.spec.scope.unwrap_or_default() {
        Scope::Project => format!("--project {}", offer.namespace),
        Scope::User => {
            format!("--org {} --user {}", offer.namespace, shell_word(offer.user.unwrap_or_default()))
        }
        Scope::Org => format!("--org {}", offer.namespace),
        Scope::System => "--system".into(),
    };
    format!("cloister secrets {verb} {} {flags}", &*binding.spec.key)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_any_name_back_as_it_was() {
        let names = Vec::from_iter((' '..='~').map(|mark| format!("{mark}a{mark}$HOME{mark}")));
        let words = Vec::from_iter(names.iter().map(|name| shell_word(name))).join(" ");
        let shell =
            std::process::Command::new("sh").args(["-c", &format!(r"printf '%s\n' {words}")]).output();
        assert_eq!(Vec::from_iter(str::from_utf8(&shell.unwrap().stdout).unwrap().lines()), names);
        assert_eq!(shell_word("alice@example.com"), "alice@example.com");
    }
}
