//! The operator's client of the API server.

use http_body_util::BodyExt;
use kube::{
    Client, Config,
    client::{ClientBuilder, DynBody},
};
use tower::util::MapResponseLayer;

use crate::sanitize::Sanitizer;

/// Every answer is sanitized before it is decoded, so no list, watch or read has to think of that.
pub async fn connect() -> anyhow::Result<Client> {
    let sanitize = |response: http::Response<Box<DynBody>>| {
        let kind = response.headers().get(http::header::CONTENT_TYPE);
        let is_json = kind.is_some_and(|kind| kind.as_bytes().starts_with(b"application/json"));
        let mut sanitizer = Sanitizer::default();
        response.map(|body| {
            body.map_frame(move |frame| {
                frame.map_data(|bytes| if is_json { sanitizer.feed(&bytes).into() } else { bytes })
            })
        })
    };
    Ok(ClientBuilder::try_from(Config::infer().await?)?.with_layer(&MapResponseLayer::new(sanitize)).build())
}
