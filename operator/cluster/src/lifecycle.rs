//! A replica's orderly end.

use cloister_proxy::serve::Drain;
use tokio::sync::watch;

/// How far a replica has come on its way out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    #[default]
    Serving,
    /// It leads no more and says that it is not ready, but answers those who have not heard yet.
    Leaving,
    /// It only finishes what it has begun.
    Closing,
}

#[derive(Clone, Default)]
pub struct Lifecycle {
    stage: watch::Sender<Stage>,
    /// The exit waits for what this counts: connections, and work that outlives its request, such as a turn.
    pub drain: Drain,
}

impl Lifecycle {
    pub fn stage(&self) -> Stage {
        *self.stage.borrow()
    }

    pub fn enter(&self, stage: Stage) {
        self.stage.send_replace(stage);
        if stage == Stage::Closing {
            self.drain.close();
        }
    }

    pub async fn reaches(&self, stage: Stage) {
        let _ = self.stage.subscribe().wait_for(|now| *now >= stage).await;
    }
}
