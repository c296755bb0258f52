//! Whose workspace the sender of a Slack request is in.
//!
//! A request's envelope names the workspace where the app is installed. With Slack Connect, people of other companies
//! can write in its channels and click on its messages. They cannot use its slash commands.

use super::payload::Payload;

/// Slack's ids are in upper case, so no pattern for a team matches this.
const UNKNOWN_TEAM: &str = "unknown";

pub(super) fn installed_team(payload: &Payload) -> Option<String> {
    payload.text(&["/authorizations/0/team_id", "/team_id", "/team/id", "/enterprise/id"])
}

/// For somebody of another Enterprise Grid org this may be the id of that org.
pub(super) fn senders_team(payload: &Payload) -> Option<String> {
    // An edit has its author, and their team, in the message.
    let message = if payload.0["event"]["user"].is_null() && payload.0["event"]["message"].is_object() {
        "/event/message"
    } else {
        "/event"
    };
    let of_message = |field: &str| payload.text(&[&format!("{message}/{field}")]);
    let of_user = payload.text(&["/user/team_id", "/event/user/team_id"]);
    let stated = of_user.or_else(|| match payload.0["is_ext_shared_channel"].as_bool() {
        // A reaction, for one, does not say, and might be anybody's.
        Some(true) => of_message("user_team").or_else(|| of_message("team")).or(Some(UNKNOWN_TEAM.into())),
        Some(false) => None,
        None => of_message("user_team"),
    });
    let own_org = payload.text(&["/authorizations/0/enterprise_id", "/enterprise/id"]);
    stated.filter(|team| Some(team) != own_org.as_ref()).or_else(|| installed_team(payload))
}
