//! The operator's own certificate. It and the CA that issues it are replaced on a schedule, under a root
//! that stays, since a running pod cannot be given another.

use std::sync::Arc;

use anyhow::{Context, Result};
use cloister_auth::{Authority, tls};
use cloister_core::{NAME, installation::Installation};
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use rustls::ServerConfig;
use url::Url;

/// A certificate outlives its replacement by this much, for a client whose clock is ahead.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_hours(24);

pub struct InternalTls {
    /// This is the host of `api.url`.
    pub external_name: String,
    issuer: Issuer,
    current: Mutex<Issued>,
}

struct Issuer {
    authority: Authority,
    service_host: String,
    aliases: Vec<String>,
    rotate_every: SignedDuration,
}

struct Issued {
    config: Arc<ServerConfig>,
    replace_at: Timestamp,
}

impl InternalTls {
    pub fn new(installation: &Installation, authority: Authority) -> Result<Self> {
        let url = Url::parse(&installation.api_url()).context("api.url is not a URL")?;
        let external_name = url.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        let service_host = installation.service_host();
        let short = format!("{NAME}.{}", installation.namespace);
        // A port-forward arrives under the last two.
        let mut aliases = vec![
            external_name.clone(),
            format!("{short}.svc"),
            short,
            "localhost".into(),
            "127.0.0.1".into(),
        ];
        aliases.retain(|name| *name != service_host);
        let rotate_every = installation.settings.internal_ca.rotate_every;
        let issuer = Issuer { authority, service_host, aliases, rotate_every };
        Ok(Self { external_name, current: Mutex::new(issuer.issue()?), issuer })
    }

    pub fn root_pem(&self) -> String {
        self.issuer.authority.certificate_pem()
    }

    pub fn is_own_name(&self, host: &str) -> bool {
        let mut names = self.issuer.aliases.iter().chain([&self.issuer.service_host]);
        names.any(|name| name.eq_ignore_ascii_case(host.trim_matches(['[', ']'])))
    }

    /// Returns the configuration for a new connection. Those that are open go on as they are.
    pub fn config(&self) -> Arc<ServerConfig> {
        let mut current = self.current.lock();
        if current.replace_at <= Timestamp::now() {
            match self.issuer.issue() {
                Ok(next) => *current = next,
                Err(error) => tracing::error!("cannot rotate the internal CA: {error:#}"),
            }
        }
        Arc::clone(&current.config)
    }
}

impl Issuer {
    fn issue(&self) -> Result<Issued> {
        let now = Timestamp::now();
        let lifetime = self.rotate_every + CLOCK_SKEW;
        let intermediate = self.authority.delegate(now, lifetime)?;
        let leaf = intermediate.issue_with_aliases(&self.service_host, &self.aliases, now, lifetime)?;
        Ok(Issued { config: Arc::new(tls::server(leaf)?), replace_at: now.checked_add(self.rotate_every)? })
    }
}
