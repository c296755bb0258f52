//! Who is behind a connection, and whose share of the API's connections it uses.

use std::{collections::BTreeSet, net::IpAddr};

use axum::http::HeaderMap;
use cloister_policy::access::Tenancy;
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
        check_room(peer.charge_to(Holder::Client(address.into())), "this address")?;
        Ok(address)
    }

    /// A connection carries one call at a time, so a caller's share of connections is also their share of calls.
    pub(super) fn admit_caller(&self, peer: &Peer, caller: &Caller, tenancy: &Tenancy) -> Result<()> {
        let key = caller.rate_key();
        let holder = Holder::Caller(format!("{key:?}"));
        self.callers.admit(key)?;
        let has_room = peer.charge_within(holder, Holder::Realm(realm(caller, tenancy)));
        check_room(has_room, &format!("{}, or their org,", caller.name))
    }
}

/// Returns the namespace of a Kubernetes service account.
pub(super) fn account_namespace(caller: &Caller) -> Option<&str> {
    let name = caller.kubernetes.as_ref()?.username.as_deref()?;
    Some(name.strip_prefix("system:serviceaccount:")?.split_once(':')?.0)
}

/// Names whoever can make any number of callers like this one: an org, or else the provider of the login.
fn realm(caller: &Caller, tenancy: &Tenancy) -> String {
    let principal = &caller.principal;
    let vouching = principal.trusted_in.iter().flatten().chain(&principal.confined_to).map(String::as_str);
    // Any org can list somebody's key too. The orgs together are another realm, so it gains no hold on them.
    let orgs = BTreeSet::from_iter(vouching.chain(account_namespace(caller)).map(|it| tenancy.org_of(it)));
    if orgs.is_empty() { caller.provider.into() } else { format!("{orgs:?}") }
}

fn check_room(has_room: bool, who: &str) -> Result<()> {
    has_room.then_some(()).ok_or_else(|| {
        Error::rate_limited(format!("{who} has too many calls and connections open; end some, and try again"))
    })
}
