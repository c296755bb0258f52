//! The documents that anybody may read.

use std::sync::{Arc, Weak};

use cloister_api::http::login::{Authority, GetAuthority, GetDiscovery, GetKeySet, GetOpenApi};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::{
    discovery,
    error::Result,
    identity::RequestContext,
    internal_tls::InternalTls,
    public_api::{
        openapi,
        routes::{Routes, with},
    },
};

pub fn add(routes: &mut Routes, tls: &Arc<InternalTls>, table: &Weak<Routes>) {
    routes.public(async |context: RequestContext, GetKeySet {}| {
        Ok(json!(context.key_ring()?.public_keys(Timestamp::now())))
    });
    routes.public(async |context: RequestContext, GetDiscovery {}| {
        Ok(discovery::document(context.cluster.installation()))
    });
    routes.public(with(tls, authority));
    routes.public(with(table, open_api));
}

async fn authority(tls: Arc<InternalTls>, _: RequestContext, _: GetAuthority) -> Result<Authority> {
    Ok(Authority { certificate: tls.root_pem() })
}

async fn open_api(table: Weak<Routes>, context: RequestContext, _: GetOpenApi) -> Result<Value> {
    Ok(openapi::document(&table.upgrade().unwrap_or_default(), &context.cluster.installation().api_url()))
}
