//! Who is behind a connection, and whose share of the API's connections it uses.

use std::net::IpAddr;

use axum::http::HeaderMap;
use cloister_proxy::{
    client,
    serve::{Holder, Peer},
};

use super::PublicApi;
use crate::{
    error::{Error, Result},
    identity::Caller,
};

impl PublicApi {
    pub fn is_proxy(&self, peer: IpAddr) -> bool {
        client::is_within(&self.cluster.installation().settings.api.trusted_proxies, peer)
    }

    /// Returns the address of a request's client, against which the connection counts until a caller is known.
    pub(super) fn admit_client(&self, peer: &Peer, headers: &HeaderMap) -> Result<IpAddr> {
        let trusted = &self.cluster.installation().settings.api.trusted_proxies;
        let address = client::address(peer.address, headers, trusted).unwrap_or(peer.address);
        charge(peer, Holder::Client(address.into()), "this address")?;
        Ok(address)
    }

    /// A connection carries one call at a time, so a caller's share of connections is also their share of calls.
    pub(super) fn admit_caller(&self, peer: &Peer, caller: &Caller) -> Result<()> {
        let key = caller.rate_key();
        let holder = Holder::Caller(format!("{key:?}"));
        self.callers.admit(key)?;
        charge(peer, holder, &caller.name)
    }
}

fn charge(peer: &Peer, holder: Holder, who: &str) -> Result<()> {
    peer.charge_to(holder).then_some(()).ok_or_else(|| {
        Error::rate_limited(format!("{who} has too many calls and connections open; end some, and try again"))
    })
}
