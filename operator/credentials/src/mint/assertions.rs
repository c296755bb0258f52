//! Services that give a token for a JWT, signed with a private key: GitHub Apps and Google's service accounts.

use cloister_api::resources::GithubApp;
use cloister_core::{
    installation::Installation,
    meta::without_nulls,
    secrets::minted::{GithubAppKey, ServiceAccountKey, token_in},
};
use cloister_wire::AccessToken;
use jiff::Timestamp;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};

use super::Error;
use crate::oauth::{outbound::Answer, token};

const GITHUB_API: &str = "https://api.github.com";
/// These leave room for the service's clock to be behind or ahead. GitHub takes no `exp` over ten minutes away.
const BACKDATING: i64 = 60;
const VALIDITY: i64 = 9 * 60;

fn assertion(key: &EncodingKey, kid: Option<String>, mut claims: Value) -> Result<String, Error> {
    let now = Timestamp::now().as_second();
    claims["iat"] = json!(now - BACKDATING);
    claims["exp"] = json!(now + VALIDITY);
    jsonwebtoken::encode(&Header { kid, ..Header::new(Algorithm::RS256) }, &claims, key)
        .map_err(|_| Error::WeakKey)
}

pub async fn github_token(installation: &Installation, app: &GithubAppKey) -> Result<AccessToken, Error> {
    let GithubApp { app_id, installation_id, repositories, permissions, api_url, .. } = &app.spec;
    let jwt = assertion(&app.key, None, json!({"iss": app_id.to_string()}))?;
    let api = api_url.as_deref().unwrap_or(GITHUB_API).trim_end_matches('/');
    let url = format!("{api}/app/installations/{installation_id}/access_tokens");
    let narrowing = without_nulls(json!({"repositories": repositories, "permissions": permissions}));
    let Answer { status, body } =
        token::post(installation, &url, |request| request.bearer_auth(jwt).json(&narrowing)).await?;
    let expiry = body["expires_at"].as_str().and_then(|time| time.parse::<Timestamp>().ok());
    if status.is_success()
        && let Some((value, expiry)) = token_in(&body, "token").zip(expiry)
    {
        let now = Timestamp::now();
        return Ok(token::access_token(value, now, expiry.duration_since(now)));
    }
    let advice = match status.as_u16() {
        401 => "check appId and the private key",
        404 => "check installationId",
        422 => "check that the installation has the repositories and permissions",
        _ => "check apiUrl, and that the installation is not suspended",
    };
    Err(Error::Github { status, advice })
}

pub async fn google_token(
    installation: &Installation,
    account: &ServiceAccountKey,
) -> Result<AccessToken, Error> {
    let claims = json!({"iss": account.email, "scope": account.scope, "aud": account.token_url});
    let jwt = assertion(&account.key, account.key_id.clone(), claims)?;
    let fields = [("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer"), ("assertion", &jwt)];
    let answer = token::post(installation, &account.token_url, |request| request.form(&fields)).await?;
    Ok(token::issued(answer, Timestamp::now())?.access)
}
