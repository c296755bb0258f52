//! Signing an SSH login for a sandbox.

use base64::prelude::*;
use cloister_auth::{KnownHost, LoginKey};
use cloister_policy::Policy;
use cloister_wire::{SshSignAnswer, SshSignRequest};

use crate::installation::Installation;

/// Signs only for a server that the binding knows and that the sandbox in `namespace` may reach.
pub fn sign_ssh_login(
    installation: &Installation,
    (key, known_hosts): (&LoginKey, &[KnownHost]),
    (namespace, policy): (&str, &Policy),
    request: &SshSignRequest,
) -> Result<SshSignAnswer, &'static str> {
    let decoded = |text: &str| BASE64_STANDARD.decode(text).unwrap_or_default();
    let session_binding = decoded(&request.session_binding);
    let data = decoded(&request.data);
    let login = key.check(known_hosts, &session_binding, &data)?;
    let is_allowed = |known: &&&KnownHost| {
        let name = known
            .host
            .parse()
            .map(|name| policy.locate(name, namespace, &installation.settings.cluster_domain));
        name.or_else(|_| known.host.parse())
            .is_ok_and(|destination| policy.decide_tcp(&destination, known.port).is_ok())
    };
    let host = login.hosts.iter().find(is_allowed).ok_or("no egress rule allows that server")?;
    let signature = key.sign(&login).ok_or("the key does not sign with that algorithm")?;
    Ok(SshSignAnswer::Signed {
        signature: BASE64_STANDARD.encode(signature),
        host: host.host.clone(),
        port: host.port,
    })
}
