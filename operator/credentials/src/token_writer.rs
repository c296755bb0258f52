//! Putting new OAuth tokens into the Secret that keeps them.

use cloister_api::resources::SecretBinding;
use cloister_auth::is_sealed;
use cloister_cluster::Cluster;
use cloister_core::{
    secrets::{
        data_of,
        minted::{CodexLogin, Issued, StoredTokens, TokenStore, short_lived_sealer},
        parse_in,
    },
    status::Problem,
};
use jiff::Timestamp;
use k8s_openapi::{ByteString, api::core::v1::Secret};

use crate::keys::master_key;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    MasterKey(#[from] master_key::Unusable),
    #[error(transparent)]
    Sealing(#[from] cloister_auth::Error),
    #[error("the tokens cannot be encoded")]
    Encoding,
    #[error("{}", .0.message)]
    Secret(Problem),
}

fn encode(tokens: &impl serde::Serialize) -> Result<Vec<u8>, Error> {
    serde_json::to_vec(tokens).map_err(|_| Error::Encoding)
}

/// Changes `secret`, which the caller then writes. A field that was sealed stays so.
pub async fn put(
    cluster: &Cluster,
    binding: &SecretBinding,
    store: &TokenStore,
    secret: &mut Secret,
    issued: &Issued,
) -> Result<(), Error> {
    let mut must_be_sealed = data_of(secret, store.field()).is_some_and(is_sealed);
    let mut value = match (store, &issued.refresh_token) {
        (TokenStore::Connection(_), refresh_token) => {
            must_be_sealed = true;
            encode(&StoredTokens {
                refresh_token: refresh_token.clone(),
                access: Some(issued.access.clone()),
            })?
        }
        (_, None) => return Ok(()),
        (TokenStore::Token(_), Some(token)) => {
            let (field, context) = store.access_field(binding, token);
            let sealer = cluster.observe(|observed| short_lived_sealer(observed.seed()))?;
            let sealed = sealer.seal(&encode(&issued.access)?, &context)?;
            secret.data.get_or_insert_default().insert(field, ByteString(sealed));
            token.expose().into()
        }
        (TokenStore::Codex(reference), Some(_)) => {
            let login = cluster
                .observe(|observed| parse_in(observed, Some(secret), binding, reference, CodexLogin::parse));
            login.map_err(Error::Secret)?.with(issued, Timestamp::now())
        }
    };
    if must_be_sealed {
        value = master_key::current(cluster).await?.seal(&value, &store.seal_context(binding))?;
    }
    secret.data.get_or_insert_default().insert(store.field().into(), ByteString(value));
    Ok(())
}
