//! The five tools, each at a route of its own and all of them over MCP.

use std::sync::Arc;

use axum::{body::Body, extract::Request as HttpRequest, response::Response};
use cloister_api::{
    http::sandboxes::{CallTool, Mcp, Target},
    resources::Sandbox,
};
use cloister_wire::{
    exec::Request,
    tools::{self, Tool},
};
use futures::{FutureExt, StreamExt};
use rmcp::transport::streamable_http_server::{
    StreamableHttpServerConfig, StreamableHttpService, session::never::NeverSessionManager,
};
use serde::de::DeserializeOwned;
use tokio::sync::watch;

use super::rights::WRITE;
use crate::{
    error::Result,
    exec,
    identity::Authenticated,
    public_api::routes::{JSON, Routes},
};

pub fn add(routes: &mut Routes) {
    routes.authenticated::<CallTool<tools::Bash>, _>(|auth, CallTool { target, input }| {
        at_route(auth, target, Tool::Bash(input))
    });
    routes.authenticated::<CallTool<tools::ReadFile>, _>(|auth, CallTool { target, input }| {
        at_route(auth, target, Tool::ReadFile(input))
    });
    routes.authenticated::<CallTool<tools::WriteFile>, _>(|auth, CallTool { target, input }| {
        at_route(auth, target, Tool::WriteFile(input))
    });
    routes.authenticated::<CallTool<tools::Glob>, _>(|auth, CallTool { target, input }| {
        at_route(auth, target, Tool::Glob(input))
    });
    routes.authenticated::<CallTool<tools::Grep>, _>(|auth, CallTool { target, input }| {
        at_route(auth, target, Tool::Grep(input))
    });
    routes.with_own_body(JSON, mcp);
}

async fn at_route<T: DeserializeOwned>(auth: Authenticated, target: Target, tool: Tool) -> Result<T> {
    let (sandbox, lease) = auth.open_call(&target, WRITE).await?;
    lease.during(use_tool(&auth, &sandbox, tool)).await
}

async fn use_tool<T: DeserializeOwned>(auth: &Authenticated, sandbox: &Sandbox, tool: Tool) -> Result<T> {
    let path = match &tool {
        Tool::Bash(_) => None,
        Tool::ReadFile(input) => Some(&*input.file_path),
        Tool::WriteFile(input) => Some(&*input.file_path),
        Tool::Glob(input) => input.path.as_deref(),
        Tool::Grep(input) => input.path.as_deref(),
    };
    auth.audit_use(sandbox, tool.name(), path);
    exec::ask(&auth.cluster, sandbox, &Request::Tool(tool), exec::no_input()).await
}

/// The server keeps no session, so that any replica can answer and each message is authorised alone.
async fn mcp((auth, body): (Authenticated, Body), Mcp { target }: Mcp) -> Result<Response> {
    let (sandbox, lease) = auth.open_call(&target, WRITE).await?;
    let request = HttpRequest::from_parts(auth.head.clone(), body);
    let shared = Arc::new((auth, sandbox, lease));
    // The library runs a tool in a task of its own, which must end when the response is dropped.
    let (presence, departure) = watch::channel(());
    let server = cloister_mcp::Server::new(move |tool| {
        let shared = Arc::clone(&shared);
        let mut departure = departure.clone();
        async move {
            let (auth, sandbox, lease) = &*shared;
            tokio::select! {
                biased;
                _ = departure.changed() => Err("the caller has gone".into()),
                outcome = lease.during(use_tool(auth, sandbox, tool)) => outcome.map_err(|error| error.message),
            }
        }
        .boxed()
    });
    // The check of Host is for servers that take no credential.
    let settings =
        StreamableHttpServerConfig::default().with_legacy_session_mode(false).disable_allowed_hosts();
    let service = StreamableHttpService::new(
        move || Ok(server.clone()),
        Arc::new(NeverSessionManager::default()),
        settings,
    );
    let response = service.handle(request).await;
    Ok(response.map(|body| {
        Body::from_stream(Body::new(body).into_data_stream().inspect(move |_| {
            let _held = &presence;
        }))
    }))
}
