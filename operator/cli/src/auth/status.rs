//! `cloister auth status`, `whoami` and `permissions`.

use anyhow::Result;
use cloister_api::http::{
    Where,
    login::{ListPermissions, Me, WhoAmI},
};
use serde_json::json;

use crate::{
    client::Refusal,
    output::{Report, fields, joined, table, time, yes_or_no},
    place::{Place, describe},
    session::Session,
};

pub async fn status(session: &Session) -> Result<Report> {
    let server = &session.client().await?.server.address;
    match session.call(WhoAmI { place: Where::default() }).await {
        Ok(me) => {
            let mut json = serde_json::to_value(&me)?;
            (json["authenticated"], json["server"]) = (true.into(), server.as_str().into());
            Report::new(&json, format!("Logged in to {server}\n\n{}", summary(&me)))
        }
        Err(error) if Refusal::is_unauthorized(&error) => {
            let json = json!({"authenticated": false, "server": server, "reason": error.to_string()});
            Ok(Report::new(&json, format!("Not logged in: {error}"))?.answering(false))
        }
        Err(error) => Err(error),
    }
}

pub async fn whoami(session: &Session, place: Place) -> Result<Report> {
    let me = session.call(WhoAmI { place: place.given_or_current(session).await? }).await?;
    let heading = match describe(&me.place) {
        place if place.is_empty() => "PERMISSIONS (choose where with --project or --org)".into(),
        place => format!("PERMISSIONS in {place}"),
    };
    let by_resource = me.permissions.chunk_by(|one, next| one.parts().0 == next.parts().0);
    let lines = String::from_iter(by_resource.map(|permissions| joined(permissions) + "\n"));
    Report::new(
        &me,
        format!("{}\n{heading}\n{}", summary(&me), if lines.is_empty() { "None." } else { &lines }),
    )
}

fn summary(me: &Me) -> String {
    let memberships =
        me.memberships.iter().map(|held| format!("{} of {}", held.role.name(), describe(&held.place)));
    let custom = me.custom_roles.iter().map(|held| format!("{} in {}", held.role, describe(&held.place)));
    fields([
        ("User", joined(&me.user_id)),
        ("Type", crate::output::spelled(&me.kind)),
        ("Provider", me.provider.clone()),
        ("Expires", joined(me.expires_at.map(time))),
        ("System admin", yes_or_no(me.is_admin)),
        ("Roles", joined(memberships.chain(custom))),
    ])
}

pub async fn permissions(session: &Session) -> Result<Report> {
    let catalogue = session.call(ListPermissions {}).await?;
    let rows = catalogue
        .data
        .iter()
        .map(|entry| [entry.permission.to_string(), joined(entry.roles.iter().map(|role| role.name()))]);
    Report::new(&catalogue, table(["PERMISSION", "BASE ROLES"], rows))
}
