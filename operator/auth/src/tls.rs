//! TLS 1.2 and 1.3 on aws-lc, for every connection that Cloister makes or takes.

use std::sync::{Arc, LazyLock};

use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    crypto::{CryptoProvider, aws_lc_rs::default_provider},
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use crate::Leaf;

static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| Arc::new(default_provider()));

pub fn client(roots: RootCertStore) -> Result<ClientConfig, rustls::Error> {
    let builder =
        ClientConfig::builder_with_provider(Arc::clone(&PROVIDER)).with_safe_default_protocol_versions()?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

pub fn server(leaf: Leaf) -> Result<ServerConfig, rustls::Error> {
    let builder =
        ServerConfig::builder_with_provider(Arc::clone(&PROVIDER)).with_safe_default_protocol_versions()?;
    builder.with_no_client_auth().with_single_cert(leaf.chain, leaf.key)
}

/// Makes a server's configuration for a certificate chain and its key in PEM, as a Secret of type
/// kubernetes.io/tls holds them.
pub fn server_from_pem(chain: &[u8], key: &[u8]) -> Result<ServerConfig, rustls::Error> {
    let key = PrivateKeyDer::from_pem_slice(key)
        .map_err(|_| rustls::Error::General("the key is not in PEM".into()))?;
    let builder =
        ServerConfig::builder_with_provider(Arc::clone(&PROVIDER)).with_safe_default_protocol_versions()?;
    builder
        .with_no_client_auth()
        .with_single_cert(CertificateDer::pem_slice_iter(chain).flatten().collect(), key)
}

/// The certificates in a PEM text that can serve as roots. Files that were joined may have a byte-order
/// mark before any of them.
pub fn roots_in(pem: &str) -> Vec<CertificateDer<'static>> {
    let is_usable = |root: &CertificateDer| RootCertStore::empty().add(root.clone()).is_ok();
    CertificateDer::pem_slice_iter(pem.replace('\u{feff}', "").as_bytes())
        .flatten()
        .filter(is_usable)
        .collect()
}
