//! The link to the operator: a stream of configurations in, calls out.

use std::{ops::ControlFlow, time::Duration};

use anyhow::{Result, anyhow};
use cloister_proxy::{
    client::Network,
    link::{Link, parse},
    turns::Turns,
};
use cloister_wire::{
    gate::{RPC_ROUTE, Refusal, Rpc, STREAM_ROUTE},
    layout,
};
use http::{Response, StatusCode};
use hyper::body::Incoming;
use serde::de::DeserializeOwned;
use tokio::{net::TcpStream, sync::Semaphore, time::timeout};

use crate::{Gate, body, settings::Settings};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// The operator may have to call an issuer several times.
const RPC_TIMEOUT: Duration = Duration::from_secs(30);
/// An Agent is at most 1.5 MiB, and each of 32 secrets 256 KiB.
const MAX_CONFIGURATION: usize = 16 << 20;
/// This bounds the calls under way, so that a flood at one gate does not become one at the operator.
const MAX_RPCS: usize = 8;
static RPCS_IN_FLIGHT: Semaphore = Semaphore::const_new(MAX_RPCS);
static TURNS: Turns<Option<Network>> = Turns::new(MAX_RPCS);

pub struct Operator(Link);

impl Operator {
    pub fn from_environment() -> Result<Self> {
        Link::from_environment().map(Self)
    }

    /// `client` is whoever has caused the call. The gate's own calls have none.
    pub async fn ask<T: DeserializeOwned>(
        &'static self,
        client: impl Into<Option<Network>>,
        rpc: &Rpc,
    ) -> Result<T, Refusal> {
        read(self.ask_for_stream(client.into(), rpc).await?).await
    }

    pub async fn ask_for_stream(
        &'static self,
        client: Option<Network>,
        rpc: &Rpc,
    ) -> Result<Incoming, Refusal> {
        let body = serde_json::to_vec(rpc).map_err(away)?;
        let asking = async {
            match rpc {
                // Anybody can cause a redemption, and it waits for an issuer, so `callbacks` has turns for those.
                Rpc::Redeem { .. } => self.post(RPC_ROUTE, body).await,
                _ => TURNS.run(client, self.post_counted(body)).await,
            }
        };
        let response = Box::pin(timeout(RPC_TIMEOUT, asking)).await.map_err(away)?.map_err(away)?;
        match response.status() {
            StatusCode::OK => Ok(response.into_body()),
            StatusCode::UNPROCESSABLE_ENTITY => Err(read(response.into_body()).await?),
            status => Err(away(anyhow!("it answered {status}"))),
        }
    }

    /// The operator goes on with a call whose client has hung up, so the call counts until it is answered.
    async fn post_counted(&'static self, body: Vec<u8>) -> Result<Response<Incoming>> {
        let counted = RPCS_IN_FLIGHT.acquire().await?;
        let call = tokio::spawn(async move {
            let _counted = counted;
            timeout(RPC_TIMEOUT, self.post(RPC_ROUTE, body)).await?
        });
        call.await?
    }

    async fn post(&self, route: &str, body: Vec<u8>) -> Result<Response<Incoming>> {
        let stream =
            timeout(CONNECT_TIMEOUT, TcpStream::connect((&*self.0.host, layout::OPERATOR_PORT))).await??;
        self.0.post(stream, route, body).await
    }
}

async fn read<T: DeserializeOwned>(body: Incoming) -> Result<T, Refusal> {
    let bytes = timeout(RPC_TIMEOUT, body::from_server(body)).await.map_err(away)?.map_err(away)?;
    parse(&bytes).map_err(away)
}

fn away(error: impl Into<anyhow::Error>) -> Refusal {
    tracing::warn!("no answer from the operator: {:#}", error.into());
    Refusal::unavailable("The gate cannot reach Cloister's operator. Try again shortly.")
}

/// Applies each configuration. While the operator is away the last one holds.
pub async fn follow(gate: &'static Gate) {
    cloister_proxy::link::keep_trying(|| read_stream(gate)).await;
}

async fn read_stream(gate: &Gate) -> Result<()> {
    let response = timeout(RPC_TIMEOUT, gate.operator.post(STREAM_ROUTE, Vec::new())).await??;
    let apply = |line: Vec<u8>| {
        let settings = Settings::new(parse(&line)?);
        *gate.settings.lock() = Some(settings.into());
        Ok(ControlFlow::Continue(()))
    };
    let discard = || *gate.settings.lock() = None;
    cloister_proxy::link::read_lines(response, MAX_CONFIGURATION, apply, discard).await
}
