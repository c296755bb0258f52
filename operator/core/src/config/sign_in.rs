//! Where the operator may send the client secret of an Agent's `signIn`.
//!
//! The Agent's author chooses the issuer, and so the token endpoint and the form of the request. The secret's owner
//! must therefore have allowed both.

use cloister_api::resources::{Agent, Exposure, Inject, SecretBinding, SignIn};
use cloister_policy::{Destination, RequestPath, Traffic};
use cloister_wire::{Injection, Secret};

use crate::{
    meta::MetaExt,
    reason::Reason,
    secrets::{Value, is_managed, resolve_key, set_command},
    state::Observed,
    status::Problem,
};

pub struct ClientSecret {
    pub value: Secret,
    /// `NAMESPACE/NAME`
    pub binding: String,
    /// The hosts that it may go to, as the binding has them.
    pub hosts: Vec<String>,
    /// A server may store or forward a body, so this takes the owner's word.
    pub may_go_in_body: bool,
    injections: Vec<Injection>,
}

impl ClientSecret {
    pub fn may_go_to(&self, host: &Destination, port: u16, path: &str) -> bool {
        let path = RequestPath::new(path);
        let traffic = Traffic::Request { method: "POST", path: &path };
        self.injections.iter().any(|injection| injection.rules.admitting(host, port, traffic).is_some())
    }
}

/// Returns nothing for a public client. A preset's hosts never count.
pub fn client_secret(
    observed: &Observed,
    agent: &Agent,
    sign_in: &SignIn,
) -> Result<Option<ClientSecret>, Problem> {
    let Some(key) = sign_in.client_secret.as_deref() else { return Ok(None) };
    let resolved = resolve_key(observed, agent.metadata.namespace(), None, key)?;
    let (binding, spec) = (resolved.binding_name(), &resolved.binding.spec);
    let refuse = |remedy: &str| {
        let name = resolved.binding.metadata.name();
        let message =
            format!("SecretBinding/{name} does not let {key} go to the issuer. Its owner can {remedy}");
        Problem::waiting(Reason::NotExposed, message)
    };
    let (Value::Stored { for_headers: Some(value), .. }, Some(entries)) = (&resolved.value, &spec.inject)
    else {
        return Err(refuse(
            "give it a secretKeyRef, an inject entry for the token endpoint, and exposeTo: [SignIn]",
        ));
    };
    // Whoever writes an Agent can read what is exposed to runtimes anyway.
    let is_exposed = spec.is_exposed_to(Exposure::SignIn) || spec.is_exposed_to(Exposure::Runtime);
    // The injections of the entries come first, in their order.
    let (entries, injections): (Vec<&Inject>, Vec<Injection>) = (entries.iter())
        .zip(resolved.injections.iter().cloned())
        .filter(|(entry, _)| is_exposed || is_login_of(entry, &sign_in.client_id))
        .unzip();
    if entries.is_empty() {
        return Err(refuse(&how_to_expose(&resolved.binding)));
    }
    let hosts = entries.iter().flat_map(|entry| entry.hosts.iter().flatten()).map(|host| host.to_string());
    let hosts = hosts.collect();
    Ok(Some(ClientSecret { value: value.clone(), binding, hosts, may_go_in_body: is_exposed, injections }))
}

/// Whether an entry already says that the value is this client's password at one endpoint or a few.
fn is_login_of(entry: &Inject, client_id: &str) -> bool {
    entry.basic.as_ref().is_some_and(|basic| *basic.username == *client_id)
        && entry.paths.as_ref().is_some_and(|paths| !paths.iter().any(|path| path.contains('*')))
}

fn how_to_expose(binding: &SecretBinding) -> String {
    if is_managed(&binding.metadata) {
        let others = binding.spec.expose_to.iter().flatten().map(|whom| cloister_api::spelling(whom) + ",");
        return format!(
            "set it again with: {} --expose-to {}SignIn",
            set_command(binding),
            String::from_iter(others)
        );
    }
    let (namespace, name) = (binding.metadata.namespace(), binding.metadata.name());
    format!("add SignIn to spec.exposeTo with: kubectl -n {namespace} edit secretbinding {name}")
}
