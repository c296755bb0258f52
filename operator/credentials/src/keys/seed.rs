//! The Secret that holds the seed of Cloister's certificate authorities.

use anyhow::{Context, Result, ensure};
use cloister_auth::Seed;
use cloister_cluster::{Cluster, writes::is_conflict};
use cloister_core::{
    meta::{AUTHORITY_SECRET, KEY_COPIES_SECRET},
    secrets::data_of,
    state::Fetched,
};
use k8s_openapi::{ByteString, api::core::v1::Secret};
use kube::{Api, Client, api::ObjectMeta};
use secrecy::ExposeSecret;

use super::{
    Error, copies,
    upkeep::{Next, Upkeep},
};

const FORMAT_VERSION: &[u8] = b"1";

pub async fn load_or_create(client: &Client, namespace: &str) -> Result<Seed> {
    let api = Api::<Secret>::namespaced(client.clone(), namespace);
    let read = async |name| api.get_opt(name).await.with_context(|| format!("cannot read Secret/{name}"));
    let copies = read(KEY_COPIES_SECRET).await?;
    let copy = copies.and_then(|copies| decode(&copies::extract(&copies, AUTHORITY_SECRET)?).ok());
    if read(AUTHORITY_SECRET).await?.is_none() {
        match &copy {
            Some(copy) => create(&api, &encode(copy), "restored from its copy").await?,
            None => create(&api, &encode(&Seed::generate()?), "made").await?,
        }
    }
    decode(&api.get(AUTHORITY_SECRET).await?).or_else(|error| {
        tracing::error!("{error:#}");
        copy.ok_or(error)
    })
}

pub(super) fn decode(secret: &Secret) -> Result<Seed> {
    let field = |name| data_of(secret, name).unwrap_or_default().trim_ascii();
    let remedy =
        format!("Restore it from a backup, or delete it to have it put back from Secret/{KEY_COPIES_SECRET}");
    ensure!(
        field("version") == FORMAT_VERSION,
        "Secret/{AUTHORITY_SECRET} has a format that this release does not read. {remedy}"
    );
    Seed::decode(field("seed")).with_context(|| format!("Secret/{AUTHORITY_SECRET} cannot be used. {remedy}"))
}

fn encode(seed: &Seed) -> Secret {
    let data = [("version", FORMAT_VERSION.to_vec()), ("seed", seed.encode().expose_secret().into())];
    Secret {
        metadata: ObjectMeta { name: Some(AUTHORITY_SECRET.into()), ..Default::default() },
        data: Some(data.map(|(name, bytes)| (name.to_owned(), ByteString(bytes))).into()),
        immutable: Some(true),
        ..Default::default()
    }
}

async fn create(api: &Api<Secret>, secret: &Secret, how: &str) -> kube::Result<()> {
    match api.create(&Default::default(), secret).await {
        Ok(_) => {
            tracing::info!(secret = AUTHORITY_SECRET, "The seed of the certificate authorities is {how}")
        }
        // Another replica was first.
        Err(error) if is_conflict(&error) => {}
        Err(error) => return Err(error),
    }
    Ok(())
}

/// Puts the Secret back if it is deleted, so that the next start does not strand running sandboxes.
pub(super) async fn maintain(cluster: &Cluster) {
    let mut upkeep = Upkeep::new(cluster, AUTHORITY_SECRET);
    loop {
        let missing = upkeep.observe(|observed| {
            matches!(observed.own_secret(AUTHORITY_SECRET), Fetched::Missing).then(|| encode(observed.seed()))
        });
        let outcome = match missing {
            Some(secret) => create(&cluster.own_api(), &secret, "restored").await,
            None => Ok(()),
        };
        upkeep.wait(outcome.map(|()| Next::OnChange).map_err(Error::Kubernetes)).await;
    }
}
