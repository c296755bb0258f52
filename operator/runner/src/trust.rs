//! The files from which clients learn what to trust: above all the sandbox's CA, beside the public roots.

use std::{fs, path::Path};

use anyhow::{Context, Result};
use base64::prelude::*;
use cloister_wire::layout;
use p12_keystore::{Certificate, KeyStore, KeyStoreEntry};
use rustls_pki_types::{CertificateDer, pem::PemObject};
use webpki_root_certs::TLS_SERVER_ROOT_CERTS;

/// Writes the files once, however often it is called.
pub fn install(own_roots: &str) -> Result<()> {
    if Path::new(layout::JAVA_TRUST_STORE).exists() {
        return Ok(());
    }
    let mut roots: Vec<_> = CertificateDer::pem_slice_iter(own_roots.as_bytes()).flatten().collect();
    roots.extend_from_slice(TLS_SERVER_ROOT_CERTS);
    // It is written in place, because this file is also mounted over the image's own bundle.
    write(layout::TRUST_BUNDLE, roots.iter().map(pem).collect::<String>().as_bytes())?;
    write(layout::JAVA_TRUST_STORE, &java_trust_store(&roots)?)
}

/// The kubelet makes the workspace as root, and git refuses a repository whose folder is another user's.
pub fn let_git_use_the_workspace() -> Result<()> {
    let folder = format!("{}/.config/git", layout::HOME);
    fs::create_dir_all(&folder).with_context(|| format!("cannot make {folder}"))?;
    let (path, entry) = (format!("{folder}/config"), format!("\tdirectory = {}\n", layout::WORKSPACE));
    // `git config --global` writes here too, and a volume keeps the file.
    let kept = fs::read(&path).unwrap_or_default();
    match String::from_utf8_lossy(&kept).contains(&entry) {
        true => Ok(()),
        false => write(&path, &[b"[safe]\n", entry.as_bytes(), &kept].concat()),
    }
}

fn write(path: &str, contents: &[u8]) -> Result<()> {
    fs::write(path, contents).with_context(|| format!("cannot write {path}"))
}

fn pem(certificate: &CertificateDer) -> String {
    const BYTES_PER_LINE: usize = 48;
    let lines: Vec<_> = certificate.chunks(BYTES_PER_LINE).map(|line| BASE64_STANDARD.encode(line)).collect();
    format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", lines.join("\n"))
}

fn java_trust_store(roots: &[CertificateDer]) -> Result<Vec<u8>> {
    let mut store = KeyStore::new();
    for (position, root) in roots.iter().filter_map(|root| Certificate::from_der(root).ok()).enumerate() {
        store.add_entry(&format!("root-{position}"), KeyStoreEntry::Certificate(root));
    }
    // Nothing in it is secret, so stretching the password would only slow the start.
    let writer = store.writer(layout::JAVA_TRUST_STORE_PASSWORD).encryption_iterations(1).mac_iterations(1);
    writer.write().context("cannot make Java's trust store")
}
