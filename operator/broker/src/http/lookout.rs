//! What to scrub from one response. It is kept up to date, since a stream that is open may come to repeat a
//! credential that is newer than its request.

use std::sync::Arc;

use crate::{
    broker::Broker,
    scrub::{Needle, Recoding},
    settings::Settings,
    upstream::Endpoint,
};

pub struct Lookout {
    pub broker: &'static Broker,
    endpoint: Arc<Endpoint>,
    revision: u64,
    recoding: Option<Recoding>,
    pub needles: Arc<[Needle]>,
}

impl Lookout {
    /// `None` for an endpoint that is sent no secret.
    pub fn new(broker: &'static Broker, settings: &Settings, endpoint: &Arc<Endpoint>) -> Option<Self> {
        let needles = match (settings.credentials.needles_for(endpoint), broker.minted.needles_for(endpoint))
        {
            (Some(stored), Some(minted)) => [&*stored, &*minted].concat().into(),
            (None, None) if settings.credentials.mints_tokens_for(endpoint) => Arc::default(),
            (stored, minted) => stored.or(minted)?,
        };
        let revision = broker.minted.revision();
        Some(Self { broker, endpoint: Arc::clone(endpoint), revision, recoding: None, needles })
    }

    pub fn recode(&mut self, recoding: Option<Recoding>) {
        self.recoding = recoding;
        if let Some(recoding) = recoding {
            self.needles = recoding.extend(&self.needles);
        }
    }

    /// The needles, if they may have changed since the last call.
    pub fn refresh(&mut self) -> Option<Arc<[Needle]>> {
        if self.revision == self.broker.minted.revision() {
            return None;
        }
        let mut fresh = Self::new(self.broker, &*self.broker.current()?, &self.endpoint)?;
        fresh.recode(self.recoding);
        *self = fresh;
        Some(Arc::clone(&self.needles))
    }
}
