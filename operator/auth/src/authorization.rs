//! The request that begins an OAuth authorization code flow with PKCE (RFC 6749, RFC 7636).

use aws_lc_rs::digest::{SHA256, digest};
use base64::prelude::*;

use crate::{Error, random_id};

pub struct AuthorizationRequest<'a> {
    pub endpoint: &'a str,
    pub client_id: &'a str,
    pub redirect_uri: &'a str,
    /// Spaces separate the scopes. If there are none, the server's default holds.
    pub scope: &'a str,
    /// Further parameters, such as OpenID Connect's `nonce`.
    pub parameters: &'a [(&'a str, &'a str)],
}

/// Where to send the browser, and what the callback needs.
pub struct Authorization {
    pub url: String,
    pub state: String,
    /// The code is redeemed with this, so it must never be in a URL.
    pub verifier: String,
}

impl AuthorizationRequest<'_> {
    pub fn begin(&self) -> Result<Authorization, Error> {
        let state = random_id()?;
        let verifier = random_id()? + &random_id()?;
        Ok(Authorization { url: self.url(&state, &verifier), state, verifier })
    }

    fn url(&self, state: &str, verifier: &str) -> String {
        let challenge = BASE64_URL_SAFE_NO_PAD.encode(digest(&SHA256, verifier.as_bytes()));
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs([
            ("response_type", "code"),
            ("client_id", self.client_id),
            ("redirect_uri", self.redirect_uri),
            ("state", state),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ]);
        if !self.scope.is_empty() {
            query.append_pair("scope", self.scope);
        }
        query.extend_pairs(self.parameters);
        let (endpoint, fragment) =
            self.endpoint.split_at(self.endpoint.find('#').unwrap_or(self.endpoint.len()));
        let joint = if endpoint.contains('?') { '&' } else { '?' };
        format!("{endpoint}{joint}{}{fragment}", query.finish())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REQUEST: AuthorizationRequest = AuthorizationRequest {
        endpoint: "https://login.example.com/authorize",
        client_id: "a&b",
        redirect_uri: "https://app.example.com/back",
        scope: "openid email",
        parameters: &[("nonce", "n")],
    };

    /// The verifier and its challenge are those of RFC 7636, appendix B.
    #[test]
    fn the_url_has_the_challenge_and_not_the_verifier() {
        assert_eq!(
            REQUEST.url("s", "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"),
            "https://login.example.com/authorize?response_type=code&client_id=a%26b\
             &redirect_uri=https%3A%2F%2Fapp.example.com%2Fback&state=s\
             &code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_challenge_method=S256\
             &scope=openid+email&nonce=n"
        );
    }

    #[test]
    fn the_endpoint_keeps_its_own_query_and_fragment() {
        let request = AuthorizationRequest {
            endpoint: "https://login.example.com/?tenant=a#top",
            scope: "",
            ..REQUEST
        };
        let url = request.url("s", "v");
        assert!(url.starts_with("https://login.example.com/?tenant=a&response_type=code&"), "{url}");
        assert!(url.ends_with("=S256&nonce=n#top"), "{url}");
    }
}
