//! The operator's configuration, prepared for serving.

use std::sync::Arc;

use anyhow::Result;
use cloister_policy::{Destination, Invalid, Policy};
use cloister_wire::{BrokerServices, Configuration, LaunchSpec, SshIdentity, UpstreamProxy};

use crate::{certificates::Tls, credentials::Credentials};

pub struct Settings {
    /// `NAMESPACE/NAME`
    pub sandbox: Arc<str>,
    namespace: String,
    cluster_domain: String,
    pub policy: Policy,
    pub credentials: Credentials,
    pub ssh_identities: Vec<SshIdentity>,
    /// Each key, and the binding that serves it.
    pub bindings: Vec<(Arc<str>, Arc<str>)>,
    /// This is absent while a key does not resolve.
    pub launch: Option<LaunchSpec>,
    pub tls: Arc<Tls>,
    pub upstream_proxy: Option<UpstreamProxy>,
    pub services: Option<BrokerServices>,
    pub withheld_variables: Vec<String>,
    pub runner_uid: String,
    pub admitted: bool,
}

impl Settings {
    pub fn new(configuration: Configuration, previous: Option<&Self>) -> Result<Self> {
        let tls = match previous.filter(|previous| previous.tls.is_for(&configuration)) {
            Some(previous) => Arc::clone(&previous.tls),
            None => Arc::new(Tls::new(&configuration)?),
        };
        Ok(Self {
            sandbox: format!("{}/{}", configuration.namespace, configuration.sandbox).into(),
            namespace: configuration.namespace,
            cluster_domain: configuration.cluster_domain,
            policy: configuration.policy,
            credentials: Credentials::new(
                configuration.credentials,
                previous.map(|previous| &previous.credentials),
            )
            .with_minted(configuration.minted, &configuration.bindings),
            ssh_identities: configuration.ssh_identities,
            bindings: configuration.bindings,
            launch: (!configuration.lacks_secrets).then_some(configuration.launch),
            tls,
            upstream_proxy: configuration.upstream_proxy,
            services: configuration.services,
            withheld_variables: configuration.withheld_variables,
            runner_uid: configuration.runner_uid,
            admitted: configuration.admitted,
        })
    }

    /// What the host part of a URL, a DNS question or an SNI means to this sandbox.
    pub fn locate(&self, host: &str) -> Result<Destination, Invalid> {
        Destination::read(host, |name| self.policy.locate(name, &self.namespace, &self.cluster_domain))
    }

    /// Whether a tunnel here could show a credential that the server has been sent, as nothing scrubs a tunnel.
    pub fn is_http_only(&self, destination: &Destination, port: u16) -> bool {
        self.credentials.injects_at(destination, port) && !self.policy.passes_through(destination, port)
    }

    /// The full name under which a destination is looked up.
    pub fn dns_name(&self, destination: &Destination) -> String {
        match destination {
            Destination::Service(service) => format!("{service}.{}.", self.cluster_domain),
            other => format!("{other}."),
        }
    }
}
