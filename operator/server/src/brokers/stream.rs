//! One broker's stream of configurations.

use std::sync::Arc;

use axum::{
    Extension,
    extract::State,
    http::{HeaderMap, HeaderValue, StatusCode},
    response::IntoResponse,
};
use cloister_cluster::{Cluster, Listener, metrics::Counted};
use cloister_core::config::{BrokerHistory, BrokerPod, Draft, TokenCache, broker_configuration};
use cloister_wire::{
    REPLICA_HEADER,
    protocol::{PeerProtocol, withhold_unsupported},
};
use jiff::Timestamp;

use super::{Broker, ReplicaAddress, Services, capabilities::Annotator};
use crate::config_stream::{self, Source, Update};

pub(super) async fn open(
    State(services): State<Arc<Services>>,
    Extension(ReplicaAddress(replica)): Extension<ReplicaAddress>,
    Broker(pod): Broker,
    headers: HeaderMap,
) -> Result<impl IntoResponse, StatusCode> {
    let cluster = &services.cluster;
    let replica = replica.ok_or(StatusCode::SERVICE_UNAVAILABLE)?;
    if cluster.observe(|observed| pod.group(observed).is_none()) {
        return Err(StatusCode::GONE);
    }
    let source = BrokerSource {
        cluster: cluster.clone(),
        pod,
        protocol: PeerProtocol::from_headers(|name| headers.get(name).map(HeaderValue::as_bytes)),
        history: BrokerHistory::default(),
        tokens: TokenCache::default(),
        annotator: Annotator::default(),
        _counted: Counted::by(&cluster.metrics().broker_streams),
    };
    Ok(([(REPLICA_HEADER, replica.to_string())], services.streams.open(cluster, source)))
}

struct BrokerSource {
    cluster: Cluster,
    pod: BrokerPod,
    protocol: PeerProtocol,
    history: BrokerHistory,
    tokens: TokenCache,
    annotator: Annotator,
    _counted: Counted,
}

impl Source for BrokerSource {
    fn update(&mut self, listener: &Listener) -> Update {
        let now = Timestamp::now();
        let (Draft { mut configuration, tokens, is_last }, pod) = listener.observe(|observed| {
            let draft = broker_configuration(observed, &self.pod, &mut self.history, now);
            (draft, self.pod.find(observed).cloned())
        });
        if is_last {
            return Update::End(config_stream::line(&configuration));
        }
        let installation = self.cluster.installation();
        if let Err(error) = self.tokens.fulfil(tokens, &mut configuration.credentials, installation, now) {
            tracing::error!("cannot sign a token: {error}");
        }
        let missing = withhold_unsupported(&mut configuration, &self.protocol);
        if let Some(pod) = pod {
            self.annotator.ensure(&self.cluster, pod, &missing);
        }
        if self.history.sent.as_ref() == Some(&configuration) {
            return Update::Unchanged;
        }
        config_stream::line(self.history.sent.insert(configuration)).map_or(Update::End(None), Update::Send)
    }

    fn due_at(&self) -> Option<Timestamp> {
        self.tokens.renew_at().into_iter().chain(self.history.keeps_until()).min()
    }
}
