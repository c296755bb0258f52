//! Ending a user's connection to an OAuth service. A connection begins at the pages in `sign_in_pages`.

use cloister_api::http::{Done, Where, connections::Disconnect, secrets::SecretScope};
use cloister_credentials::connections::Connections;

use super::secrets::WRITE;
use crate::{
    error::{Error, Result},
    identity::{Authenticated, namespace_name},
    public_api::routes::{Routes, with},
};

pub fn add(routes: &mut Routes, connections: &Connections) {
    routes.authenticated(with(connections, disconnect)).detached();
}

async fn disconnect(connections: Connections, auth: Authenticated, request: Disconnect) -> Result<Done> {
    let project = namespace_name(&request.project_id)?;
    let place = Where { org_id: None, project_id: Some(project.into()) };
    let scope = SecretScope { place, user_id: Some(request.user_id.unwrap_or("me".into())) };
    let opened = auth.open_scope(&scope, WRITE, "disconnect", Some(&request.key)).await?;
    let user = opened.user.unwrap_or_default();
    match connections.disconnect(project, &user, &request.key).await? {
        true => {
            Ok(Done::with(vec!["The service still honours the tokens until they are revoked there".into()]))
        }
        false => Err(Error::not_found("in this project, that key is not one that users sign in for")),
    }
}
