//! Chooses the certificate for each name to which the API answers.

use std::{fs, io, sync::Arc, time::SystemTime};

use anyhow::{Context, Result};
use cloister_auth::tls;
use cloister_core::installation::Installation;
use cloister_proxy::serve::Connection;
use parking_lot::Mutex;
use rustls::{ServerConfig, server::Acceptor};

use tokio_rustls::{LazyConfigAcceptor, server::TlsStream};

use crate::internal_tls::InternalTls;

/// The chart mounts `api.tlsSecret` here.
const SUPPLIED: [&str; 2] = ["/etc/cloister/api/tls.crt", "/etc/cloister/api/tls.key"];

pub struct Certificates {
    internal: Arc<InternalTls>,
    /// The supplied certificate is used for this name alone. Brokers know only the internal CA.
    supplied_for: Option<String>,
    supplied: Mutex<Option<(SystemTime, Arc<ServerConfig>)>>,
}

impl Certificates {
    pub fn new(installation: &Installation, internal: &Arc<InternalTls>) -> Result<Self> {
        let external = &internal.external_name;
        let is_supplied =
            !installation.settings.api.tls_secret.is_empty() && *external != installation.service_host();
        let supplied_for = is_supplied.then(|| external.clone());
        let certificates = Self { internal: Arc::clone(internal), supplied_for, supplied: Mutex::new(None) };
        if certificates.supplied_for.is_some() {
            certificates
                .reload()
                .context("api.tlsSecret needs a certificate in tls.crt and its key in tls.key")?;
        }
        Ok(certificates)
    }

    pub async fn accept(&self, stream: Connection) -> io::Result<TlsStream<Connection>> {
        let start = LazyConfigAcceptor::new(Acceptor::default(), stream).await?;
        let is_external =
            self.supplied_for.is_some() && start.client_hello().server_name() == self.supplied_for.as_deref();
        if is_external && let Err(error) = self.reload() {
            tracing::warn!("the renewed api.tlsSecret cannot be used, so the last one stays: {error:#}");
        }
        let supplied = if is_external { self.supplied.lock().clone() } else { None };
        start.into_stream(supplied.map_or_else(|| self.internal.config(), |(_, config)| config)).await
    }

    /// The kubelet replaces the files when the certificate is renewed.
    fn reload(&self) -> Result<()> {
        let modified = fs::metadata(SUPPLIED[0])?.modified()?;
        let mut supplied = self.supplied.lock();
        if supplied.as_mut().is_none_or(|(read_at, _)| std::mem::replace(read_at, modified) != modified) {
            *supplied = Some((
                modified,
                Arc::new(tls::server_from_pem(&fs::read(SUPPLIED[0])?, &fs::read(SUPPLIED[1])?)?),
            ));
        }
        Ok(())
    }
}
