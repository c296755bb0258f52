//! The record of each request. It never holds a header's value or a query string.

use std::net::IpAddr;

use jiff::Timestamp;
use serde::Serialize;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Record<'a> {
    pub time: Timestamp,
    pub client: Option<IpAddr>,
    pub method: &'a str,
    pub path: &'a str,
    pub status: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authenticator: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub principal_id: Option<&'a str>,
    /// Why each entry that knew the kind of credential passed it by, which the client is not told.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub skipped: &'a [String],
    /// The code of the gate's own refusal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<&'a str>,
}
