//! The limits on sign-in callbacks. Anybody can send one, and each has the operator call an issuer.

use std::time::{Duration, Instant};

use cloister_proxy::{
    client::Network,
    rate::{Rate, RateLimiter},
    share::Pool,
};
use cloister_wire::gate::Refusal;

use crate::limits;

pub struct Callbacks {
    rates: RateLimiter<Network>,
    turns: Pool<Network>,
}

impl Default for Callbacks {
    fn default() -> Self {
        Self { rates: RateLimiter::default(), turns: Pool::new(limits::CALLBACKS) }
    }
}

impl Callbacks {
    /// A refused callback has not spent its code, so the browser can simply send it again.
    pub async fn in_turn<T>(
        &self,
        client: Network,
        redemption: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        let busy = || {
            Refusal::new(429, "too_many_sign_ins", "There are too many sign-ins. Reload this page shortly.")
        };
        let _turn = self.turns.take(client, 1).ok_or_else(busy)?;
        let rate = Rate::per(limits::CALLBACKS_A_MINUTE, Duration::from_mins(1));
        self.rates.take(client, rate, Instant::now()).map_err(|_| busy())?;
        redemption.await
    }
}
