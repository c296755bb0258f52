//! Commands and their output over plain HTTP: exec, and the log.

use std::{convert::Infallible, io};

use axum::{body::Body, response::Response};
use base64::prelude::*;
use cloister_api::http::sandboxes::{Event, Exec, ReadLogs};
use cloister_core::{
    group::PodGroup,
    meta::{Component, MetaExt, RUNNER_CONTAINER},
};
use futures::{AsyncReadExt, StreamExt, TryStreamExt, stream};
use k8s_openapi::api::core::v1::Pod;
use kube::api::LogParams;

use super::rights::{READ, WRITE};
use crate::{
    error::{Error, Result},
    exec::{self, Output},
    identity::{Authenticated, audit},
    public_api::routes::{BYTES, Routes},
};

pub fn add(routes: &mut Routes) {
    routes.streamed("application/x-ndjson", run);

    routes.streamed(BYTES, logs);
}

async fn run(auth: Authenticated, Exec { target, command, stdin }: Exec) -> Result<Response> {
    let (sandbox, lease) = auth.open_call(&target, WRITE).await?;
    auth.audit_use(&sandbox, "exec", command.command.first().map(String::as_str));
    let outputs =
        lease.during(exec::run(&auth.cluster, &sandbox, command, stdin.unwrap_or_default().into())).await?;
    let lines = lease.stream(outputs).map(move |output| {
        let event = match output {
            Ok(Output::Stdout(bytes)) => Event::Stdout { data: BASE64_STANDARD.encode(bytes) },
            Ok(Output::Stderr(bytes)) => Event::Stderr { data: BASE64_STANDARD.encode(bytes) },
            Ok(Output::Alive) => Event::Alive,
            Ok(Output::Exit(exit)) => {
                audit!(auth, "sandbox", action = "exit", code = exit.code);
                Event::Exit(exit)
            }
            Err(error) => Event::Error { code: error.code().into(), error: error.message },
        };
        Ok::<_, Infallible>(serde_json::to_string(&event).unwrap_or_default() + "\n")
    });
    Ok(Response::new(Body::from_stream(lines)))
}

async fn logs(auth: Authenticated, ReadLogs { target, follow }: ReadLogs) -> Result<Response> {
    let (sandbox, lease) = auth.open_call(&target, READ).await?;
    let no_log = |cause: &str| {
        Error::conflict(format!("Sandbox/{} has no log: {cause}; see: cloister ls", target.sandbox))
    };
    let pod = auth
        .cluster
        .observe(|observed| PodGroup::of_sandbox(&sandbox).pod(observed, Component::Runner).cloned());
    let pod = pod.ok_or_else(|| no_log("it has no pod"))?;
    let pods = auth.cluster.api::<Pod>(&target.project_id);
    let wanted = LogParams { container: Some(RUNNER_CONTAINER.into()), follow, ..Default::default() };
    let log = match pods.log_stream(pod.metadata.name(), &wanted).await {
        Err(kube::Error::Api(status)) if matches!(status.code, 400 | 404) => {
            return Err(no_log(&status.message));
        }
        log => Box::pin(log?),
    };
    auth.audit_use(&sandbox, "logs", None);
    let chunks = stream::try_unfold(log, |mut log| async move {
        let mut chunk = vec![0; 16 << 10];
        let length = log.read(&mut chunk).await.map_err(Error::unavailable)?;
        chunk.truncate(length);
        Ok((length > 0).then_some((chunk, log)))
    });
    Ok(Response::new(Body::from_stream(
        lease.stream(chunks).map_err(|error| io::Error::other(error.message)),
    )))
}
