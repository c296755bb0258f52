//! Listing and rotating the signing keys.

use cloister_api::http::{
    Done, List,
    tokens::{ListKeys, RotateKeys, SigningKey},
};
use cloister_core::state::Observed;
use cloister_credentials::keys;
use cloister_policy::access::Permission;
use jiff::Timestamp;

use super::{ARRIVAL_TIMEOUT, wait_until};
use crate::{
    error::Result,
    identity::{Authenticated, SYSTEM_ADMIN},
    public_api::routes::Routes,
};

const SYSTEM_READ: Permission = Permission::named("system:read");

pub fn add(routes: &mut Routes) {
    routes.authenticated(list);
    routes.authenticated(rotate).detached();
}

async fn list(auth: Authenticated, _: ListKeys) -> Result<List<SigningKey>> {
    auth.require(auth.system(), SYSTEM_READ).await?;
    let ring = auth.key_ring().ok();
    let states = ring.iter().flat_map(|ring| ring.states(Timestamp::now()));
    Ok(states
        .map(|(kid, state, time)| SigningKey {
            kid: kid.into(),
            state: state.into(),
            time: format!("{time:.0}"),
        })
        .collect())
}

async fn rotate(auth: Authenticated, RotateKeys { emergency }: RotateKeys) -> Result<Done> {
    auth.require(auth.system(), SYSTEM_ADMIN).await?;
    let before = auth.key_ring().ok();
    keys::ask_for_rotation(&auth.cluster, emergency).await?;
    if !emergency
        && let Some(time) = before.as_ref().map(|ring| ring.may_rotate_at())
        && time > Timestamp::now()
    {
        return Ok(Done::with(vec![format!(
            "the rotation waits until {time:.0}, when every verifier knows the next key"
        )]));
    }
    let was_active = before.as_ref().map(|ring| ring.active_key_id());
    let has_rotated =
        |observed: &Observed| observed.key_ring().map(|ring| ring.active_key_id()) != was_active;
    if wait_until(&auth.cluster, ARRIVAL_TIMEOUT, has_rotated).await {
        return Ok(Done::default());
    }
    Ok(Done::with(vec!["the leader has not rotated yet; watch for it with: cloister keys list".into()]))
}
