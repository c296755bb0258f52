//! Copying files. They are streamed, so their size costs the operator no memory.

use std::{future::ready, io, time::Duration};

use axum::{
    Json,
    body::Body,
    response::{IntoResponse, Response},
};
use cloister_api::http::{
    List,
    sandboxes::{DownloadFile, ListFiles, MakeFolder, UploadFile},
};
use cloister_wire::exec::{Entry, Kind, Request};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::timeout;

use super::rights::WRITE;
use crate::{
    error::{Error, Result},
    exec::{self, no_input},
    identity::Authenticated,
    public_api::routes::{BYTES, Routes},
};

const LONGEST_PAUSE: Duration = Duration::from_secs(60);

pub fn add(routes: &mut Routes) {
    routes.authenticated(list);
    routes.authenticated(make_folder);
    routes.streamed(BYTES, download);
    routes.with_own_body(BYTES, upload);
}

async fn list(auth: Authenticated, ListFiles { target, path }: ListFiles) -> Result<List<Entry>> {
    let (sandbox, lease) = auth.open_call(&target, WRITE).await?;
    auth.audit_use(&sandbox, "list", Some(&path));
    Ok(List {
        data: lease.during(exec::ask(&auth.cluster, &sandbox, &Request::List { path }, no_input())).await?,
    })
}

async fn make_folder(auth: Authenticated, MakeFolder { target, path }: MakeFolder) -> Result<Entry> {
    let (sandbox, lease) = auth.open_call(&target, WRITE).await?;
    auth.audit_use(&sandbox, "make_folder", Some(&path));
    lease.during(exec::ask(&auth.cluster, &sandbox, &Request::MakeFolder { path }, no_input())).await
}

async fn download(auth: Authenticated, DownloadFile { target, path }: DownloadFile) -> Result<Response> {
    let (sandbox, lease) = auth.open_call(&target, WRITE).await?;
    auth.audit_use(&sandbox, "download", Some(&path));
    let frames =
        lease.during(exec::call(&auth.cluster, &sandbox, &Request::Download { path }, no_input())).await?;
    let mut frames = lease.stream(frames);
    // Until the file is open, a failure can still be the status. After that it cuts the body.
    frames.try_next().await?;
    let contents =
        frames.try_filter_map(|frame| ready(Ok((frame.kind == Kind::Stdout).then_some(frame.payload))));
    Ok(Response::new(Body::from_stream(contents.map_err(|error| io::Error::other(error.message)))))
}

async fn upload((auth, body): (Authenticated, Body), wanted: UploadFile) -> Result<Response> {
    let UploadFile { target, path, executable } = wanted;
    let (sandbox, lease) = auth.open_call(&target, WRITE).await?;
    auth.audit_use(&sandbox, "upload", Some(&path));
    let contents = stream::try_unfold(body.into_data_stream(), |mut body| async move {
        match timeout(LONGEST_PAUSE, body.next()).await.map(Option::transpose) {
            Ok(Ok(chunk)) => Ok(chunk.map(|chunk| (chunk, body))),
            _ => Err(Error::bad_request("the body broke off, or paused for a minute; send it again")),
        }
    });
    let request = Request::Upload { path, executable };
    let entry: Entry =
        lease.during(exec::ask(&auth.cluster, &sandbox, &request, exec::as_input(contents))).await?;
    Ok(Json(entry).into_response())
}
