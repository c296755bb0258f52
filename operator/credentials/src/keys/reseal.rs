//! Going through every sealed value in the cluster.

use cloister_auth::{Sealer, Unsealable, is_sealed};
use cloister_cluster::{Cluster, writes};
use cloister_core::meta::{MetaExt, SEALED_LABEL};
use k8s_openapi::api::core::v1::Secret;
use kube::api::ListParams;

const PAGE_SIZE: u32 = 50;

#[derive(Default)]
pub struct Counts {
    pub resealed: usize,
    /// These values are under a key that is unknown.
    pub lost: usize,
}

pub async fn is_anything_sealed(cluster: &Cluster) -> kube::Result<bool> {
    let one = ListParams::default().labels(SEALED_LABEL).limit(1);
    for api in cluster.watched_apis::<Secret>() {
        if !api.list_metadata(&one).await?.items.is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Seals every value under the active key. A Secret that cannot be written is an error once all others are done.
pub async fn reseal_all(cluster: &Cluster, sealer: &Sealer) -> kube::Result<Counts> {
    let mut total = Counts::default();
    let mut failure = None;
    for api in cluster.watched_apis::<Secret>() {
        let mut page = ListParams::default().labels(SEALED_LABEL).limit(PAGE_SIZE);
        loop {
            let list = api.list(&page).await?;
            for mut secret in list.items {
                let counts = reseal_fields(&mut secret, sealer);
                total.lost += counts.lost;
                // A tenant's immutable copy must not hold up everybody's rotation.
                if counts.resealed == 0 || secret.immutable == Some(true) {
                    continue;
                }
                let api = cluster.api(secret.metadata.namespace());
                let reseal = |latest: &mut Secret| Ok(reseal_fields(latest, sealer).resealed);
                match writes::update(&api, secret.metadata.name(), reseal).await {
                    Ok(resealed) => total.resealed += resealed,
                    Err(error) if writes::is_not_found(&error) => {}
                    Err(error) => failure = failure.or(Some(error)),
                }
            }
            page.continue_token = list.metadata.continue_.filter(|token| !token.is_empty());
            if page.continue_token.is_none() {
                break;
            }
        }
    }
    failure.map_or(Ok(total), Err)
}

fn reseal_fields(secret: &mut Secret, sealer: &Sealer) -> Counts {
    let mut counts = Counts::default();
    for (_, bytes) in secret.data.iter_mut().flatten().filter(|(_, bytes)| is_sealed(&bytes.0)) {
        match sealer.reseal(&bytes.0) {
            Ok(Some(sealed)) => {
                bytes.0 = sealed;
                counts.resealed += 1;
            }
            Err(Unsealable::UnknownKey) => counts.lost += 1,
            Ok(None) | Err(_) => {}
        }
    }
    counts
}
