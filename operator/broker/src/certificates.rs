//! TLS on both sides: the certificates that the sandbox is shown, and the roots that upstreams need.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use cloister_auth::{Authority, Seed, tls};
use cloister_wire::{Configuration, Secret};
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    server::{ServerSessionMemoryCache, StoresServerSessions},
};

use crate::limits;

const LEAF_LIFETIME: SignedDuration = SignedDuration::from_hours(7 * 24);
const LEAF_REUSE: Duration = Duration::from_hours(24);
const RESUMABLE_SESSIONS: usize = 64;

pub const HTTP2: &[u8] = b"h2";
const HTTP1: &[u8] = b"http/1.1";

pub struct Tls {
    seed: Secret,
    extra_roots: String,
    authority: Authority,
    /// Most recently used first.
    leaves: Mutex<VecDeque<(String, Instant, Arc<ServerConfig>)>>,
    sessions: Arc<dyn StoresServerSessions>,
    pub any_version: Arc<ClientConfig>,
    pub http1_only: Arc<ClientConfig>,
}

impl Tls {
    pub fn new(configuration: &Configuration) -> Result<Self> {
        let seed = Seed::decode(configuration.authority_seed.expose().as_bytes())?;
        let mut roots = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() };
        roots.add_parsable_certificates(tls::roots_in(&configuration.extra_roots));
        let client = tls::client(roots)?;
        let offering = |protocols: &[&[u8]]| {
            let mut client = client.clone();
            client.alpn_protocols = protocols.iter().map(|protocol| protocol.to_vec()).collect();
            Arc::new(client)
        };
        Ok(Self {
            seed: configuration.authority_seed.clone(),
            extra_roots: configuration.extra_roots.clone(),
            authority: Authority::new("Cloister sandbox CA", &seed)?,
            leaves: Mutex::default(),
            sessions: ServerSessionMemoryCache::new(RESUMABLE_SESSIONS),
            any_version: offering(&[HTTP2, HTTP1]),
            http1_only: offering(&[HTTP1]),
        })
    }

    pub fn is_for(&self, configuration: &Configuration) -> bool {
        self.seed == configuration.authority_seed && self.extra_roots == configuration.extra_roots
    }

    /// What the sandbox should trust beyond the public roots.
    pub fn roots_pem(&self) -> String {
        format!("{}\n{}", self.authority.certificate_pem(), self.extra_roots.replace('\u{feff}', ""))
    }

    /// The configuration with which to answer as `host`.
    pub fn server_for(&self, host: &str) -> Result<Arc<ServerConfig>> {
        let mut leaves = self.leaves.lock();
        let cached =
            leaves.iter().position(|(name, ..)| name == host).and_then(|position| leaves.remove(position));
        let leaf = match cached.filter(|(_, issued, _)| issued.elapsed() < LEAF_REUSE) {
            Some(leaf) => leaf,
            None => (host.to_owned(), Instant::now(), self.issue(host)?),
        };
        let server = Arc::clone(&leaf.2);
        leaves.truncate(limits::CACHED_CERTIFICATES - 1);
        leaves.push_front(leaf);
        Ok(server)
    }

    fn issue(&self, host: &str) -> Result<Arc<ServerConfig>> {
        let mut server = tls::server(self.authority.issue(host, Timestamp::now(), LEAF_LIFETIME)?)?;
        server.alpn_protocols = vec![HTTP2.to_vec(), HTTP1.to_vec(), b"http/1.0".to_vec()];
        server.session_storage = Arc::clone(&self.sessions);
        server.send_tls13_tickets = 1;
        Ok(Arc::new(server))
    }
}
