//! The runner container's variables. They are in the pod's spec, so that `kubectl exec` has them too.

use std::{
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, SocketAddr},
};

use cloister_api::resources::{Agent, Placement};
use cloister_wire::{JOB_TOKEN_VARIABLE, URL_VARIABLE, layout, placeholder};
use k8s_openapi::api::core::v1::EnvVar;

use crate::{
    installation::Installation,
    secrets::{
        Resolved,
        launch::{JAVA_OPTIONS, public_variables, with_java_trust},
    },
};

/// Each is how some client finds its trusted roots.
const TRUST_VARIABLES: [&str; 14] = [
    "AWS_CA_BUNDLE",
    "CARGO_HTTP_CAINFO",
    "CLOUDSDK_CORE_CUSTOM_CA_CERTS_FILE",
    "COMPOSER_CAFILE",
    "CURL_CA_BUNDLE",
    "DENO_CERT",
    "GIT_SSL_CAINFO",
    "GRPC_DEFAULT_SSL_ROOTS_FILE_PATH",
    "HEX_CACERTS_PATH",
    "NIX_SSL_CERT_FILE",
    "NODE_EXTRA_CA_CERTS",
    "PIP_CERT",
    "REQUESTS_CA_BUNDLE",
    "SSL_CERT_FILE",
];

/// The kubelet sets these even without service links, unless the spec has them.
const KUBELET_VARIABLES: [&str; 8] = [
    "KUBERNETES_PORT",
    "KUBERNETES_PORT_443_TCP",
    "KUBERNETES_PORT_443_TCP_ADDR",
    "KUBERNETES_PORT_443_TCP_PORT",
    "KUBERNETES_PORT_443_TCP_PROTO",
    "KUBERNETES_SERVICE_HOST",
    "KUBERNETES_SERVICE_PORT",
    "KUBERNETES_SERVICE_PORT_HTTPS",
];

/// Returns what the command gets, beside the image's own variables.
pub fn for_command(
    agent: &Agent,
    placement: Placement,
    broker: IpAddr,
    api_host: &str,
    secrets: &[Resolved],
) -> BTreeMap<String, String> {
    let proxy_address = if placement == Placement::Sidecar { Ipv4Addr::LOCALHOST.into() } else { broker };
    let proxy = format!("http://{}", SocketAddr::new(proxy_address, layout::PROXY_PORT));
    let mut variables = BTreeMap::new();
    let mut set = |names: &[&str], value: &str| {
        variables.extend(names.iter().map(|name| ((*name).to_owned(), value.to_owned())))
    };
    set(&["HOME"], layout::HOME);
    set(&["USER"], "sandbox");
    set(&["CLOISTER_PROXY"], &proxy);
    set(&TRUST_VARIABLES, layout::TRUST_BUNDLE);
    if placement == Placement::Pod {
        // The proxy reaches what DNS cannot lead to the broker: addresses, and ports that no rule names.
        set(&["HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"], &proxy);
        set(&["NO_PROXY", "no_proxy"], "localhost,127.0.0.1,::1");
    }
    if agent.has_job_token() {
        set(&[URL_VARIABLE], &format!("https://{api_host}"));
        set(&[JOB_TOKEN_VARIABLE], &placeholder(JOB_TOKEN_VARIABLE));
    }
    variables.extend(public_variables(agent, secrets));
    let options = with_java_trust(&variables.remove(JAVA_OPTIONS).unwrap_or_default());
    variables.insert(JAVA_OPTIONS.into(), options);
    variables
}

/// Returns the variables that depend on which bindings serve the keys, which a warm pod's spec could not know.
pub fn late_variables(agent: &Agent, secrets: &[Resolved]) -> BTreeMap<String, String> {
    let (early, mut late) = (public_variables(agent, &[]), public_variables(agent, secrets));
    late.retain(|name, value| early.get(name) != Some(value));
    late.entry(JAVA_OPTIONS.into()).and_modify(|options| *options = with_java_trust(options));
    late
}

pub fn for_container(mut variables: BTreeMap<String, String>, broker: IpAddr) -> Vec<EnvVar> {
    for name in KUBELET_VARIABLES {
        variables.entry(name.into()).or_default();
    }
    variables.insert(layout::BROKER_ADDRESS_VARIABLE.into(), broker.to_string());
    variables.iter().map(|(name, value)| literal(name, value)).collect()
}

pub fn literal(name: &str, value: &str) -> EnvVar {
    EnvVar { name: name.into(), value: Some(verbatim(value)), value_from: None }
}

/// The kubelet expands `$(NAME)` in values, and reads `$$` as `$`.
pub fn verbatim(text: &str) -> String {
    text.replace('$', "$$")
}

/// A broker or a gate logs as much as the operator does.
pub fn log_level(installation: &Installation) -> Option<EnvVar> {
    installation.log_level.as_deref().map(|level| literal(layout::LOG_LEVEL_VARIABLE, level))
}
