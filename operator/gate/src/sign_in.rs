//! Browser sign-in: the OpenID Connect code flow with PKCE. The operator redeems the code, so a client's
//! secret never comes here.

use std::{collections::HashMap, sync::Arc};

use cloister_auth::{Authorization, AuthorizationRequest, random_id};
use cloister_wire::{
    Secret,
    gate::{Account, CALLBACK_PATH, Caller, Refusal, Rpc},
};
use http::{
    HeaderValue, Method, StatusCode,
    header::{ACCEPT, ORIGIN, SET_COOKIE},
    request::Parts,
};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    cache::Cache,
    chain::{self, Outcome},
    cookie::{self, Jar},
    headers, limits, overrides,
    reply::{self, Answer, Response},
    route::RequestContext,
};

const SESSION: &str = "session";
const SESSION_SECONDS: i64 = 12 * 3600;
/// Each attempt has a cookie of its own, so that several tabs can sign in at once.
const ATTEMPT: &str = "login-";
const ATTEMPT_SECONDS: i64 = 600;
const MAX_ATTEMPTS: usize = 4;
const MAX_RETURN: usize = 1024;

pub struct SignIn {
    issuer: String,
    client_id: String,
    scope: String,
    jar: Jar,
    roles: Cache<String, Result<String, Refusal>>,
}

#[derive(Serialize, Deserialize)]
struct Attempt {
    verifier: Secret,
    nonce: String,
    return_to: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    Config,
    Login,
    Callback,
    Me,
    Logout,
}

impl Route {
    pub fn of(path: &str) -> Option<Self> {
        match path {
            "/auth/config" => Some(Self::Config),
            "/auth/login" => Some(Self::Login),
            CALLBACK_PATH => Some(Self::Callback),
            "/auth/me" => Some(Self::Me),
            "/auth/logout" => Some(Self::Logout),
            _ => None,
        }
    }
}

pub fn is_navigation(head: &Parts) -> bool {
    head.method == Method::GET
        && headers::single(&head.headers, ACCEPT).is_some_and(|types| types.contains("text/html"))
}

/// Redirects to the login by way of the gate's own URL, where the cookies belong whatever host the browser
/// came by.
pub fn send_to_login(context: &RequestContext) -> Answer {
    let target = context.head.uri.path_and_query().map_or("/", |target| target.as_str());
    let target = String::from_iter(form_urlencoded::byte_serialize(target.as_bytes()));
    reply::redirect(&format!("{}/auth/login?return_to={target}", context.settings.declared.url))
}

/// SameSite lets sibling hosts send the cookie, so whatever can change anything must come from the gate's own.
fn check_origin(context: &RequestContext) -> Result<(), Refusal> {
    let (head, own) = (&context.head, context.settings.declared.url.trim_end_matches(":443"));
    let is_own = match (head.headers.get("sec-fetch-site"), head.headers.get(ORIGIN)) {
        (Some(site), _) => site == "same-origin" || site == "none",
        (None, origin) => origin.is_none_or(|origin| origin == own),
    };
    let stays_safe =
        || overrides::other_method(head).is_ok_and(|other| other.is_none_or(|other| other.is_safe()));
    if is_own || head.method.is_safe() && context.upgrade.is_none() && stays_safe() {
        return Ok(());
    }
    Err(Refusal::forbidden(format!("Only pages of {own} may send this request.")))
}

fn with_cookies(mut response: Response, cookies: impl IntoIterator<Item = Option<HeaderValue>>) -> Answer {
    for cookie in cookies {
        response.headers_mut().append(SET_COOKIE, cookie.ok_or_else(reply::not_set_up)?);
    }
    Ok(response)
}

impl SignIn {
    pub fn new(issuer: String, client_id: String, scopes: &[String], seed: &Secret) -> Option<Self> {
        Some(Self {
            issuer,
            client_id,
            scope: scopes.join(" "),
            jar: Jar::new(seed.expose())?,
            roles: Cache::default(),
        })
    }

    pub async fn check(&self, context: &RequestContext<'_>) -> Result<Outcome, Refusal> {
        let Some(account) = self.jar.get::<Account>(&context.head.headers, SESSION, Timestamp::now()) else {
            return Ok(Outcome::Skip(None));
        };
        check_origin(context)?;
        let role = self.role(context, &account.email).await?;
        let attributes =
            [("email", account.email), ("orgId", context.settings.declared.org.clone()), ("role", role)];
        let attributes = attributes.into_iter().chain(account.name.map(|name| ("name", name)));
        let caller = Caller {
            issuer: Some(self.issuer.clone()),
            attributes: attributes.map(|(name, value)| (name.into(), value)).collect(),
            ..Caller::new("sign-in", "user", format!("{}:{}", self.issuer, account.subject))
        };
        context.gate.identities.of(caller, None).map(Outcome::Accept)
    }

    async fn role(&self, context: &RequestContext<'_>, email: &str) -> Result<String, Refusal> {
        if let Some(known) = self.roles.get(email) {
            return known;
        }
        let role = context.gate.operator.ask(context.network, &Rpc::Role { email: email.into() }).await;
        self.roles.keep(email.into(), role.clone(), limits::POLICY_AGE);
        role
    }

    pub async fn answer(&self, context: &mut RequestContext<'_>, route: Route) -> Answer {
        let method = if route == Route::Logout { Method::POST } else { Method::GET };
        if context.head.method != method {
            return Err(reply::wrong_method(method.as_str()));
        }
        let declared = &context.settings.declared;
        let query = form_urlencoded::parse(context.head.uri.query().unwrap_or_default().as_bytes());
        let query: HashMap<String, String> = query.into_owned().collect();
        match route {
            Route::Config => {
                let configuration = json!({
                    "sso_url": self.issuer,
                    "login_url": format!("{}/auth/login", declared.url),
                    "logout_url": format!("{}/auth/logout", declared.url),
                    "org_id": declared.org,
                    "project_id": declared.namespace,
                });
                Ok(reply::json(StatusCode::OK, &configuration))
            }
            Route::Login => self.begin(context, query.get("return_to")).await,
            Route::Callback => self.finish(context, &query).await,
            Route::Me => {
                let Outcome::Accept(identity) = self.check(context).await? else {
                    return Err(chain::exhausted());
                };
                let mut me = json!(identity.caller.attributes);
                me["id"] = json!(identity.caller.principal_id);
                context.admitted = Some(Arc::clone(&identity));
                Ok(reply::json(StatusCode::OK, &me))
            }
            Route::Logout => {
                check_origin(context)?;
                with_cookies(reply::text("You are signed out.\n"), [cookie::removal(SESSION)])
            }
        }
    }

    async fn begin(&self, context: &RequestContext<'_>, return_to: Option<&String>) -> Answer {
        let known = context.gate.issuers.get(context.gate, &self.issuer).await?;
        let endpoint = (known.authorization_endpoint.as_deref())
            .ok_or_else(|| Refusal::unavailable("The issuer publishes no https authorization_endpoint."))?;
        let nonce = random_id().map_err(|_| reply::not_set_up())?;
        let request = AuthorizationRequest {
            endpoint,
            client_id: &self.client_id,
            redirect_uri: &format!("{}{CALLBACK_PATH}", context.settings.declared.url),
            scope: &self.scope,
            parameters: &[("nonce", &nonce)],
        };
        let Authorization { url, state, verifier } = request.begin().map_err(|_| reply::not_set_up())?;
        let is_path = |path: &&String| {
            path.starts_with('/')
                && path.len() <= MAX_RETURN
                && path.bytes().all(|byte| byte.is_ascii_graphic())
        };
        let return_to = return_to.filter(is_path).map_or("/", String::as_str).into();
        let attempt = Attempt { verifier: verifier.into(), nonce, return_to };
        let cookie = self.jar.set(&format!("{ATTEMPT}{state}"), &attempt, ATTEMPT_SECONDS, Timestamp::now());
        // Browsers send the oldest first.
        let earlier =
            Vec::from_iter(cookie::own_names(&context.head.headers).filter(|name| name.starts_with(ATTEMPT)));
        let abandoned = earlier.into_iter().rev().skip(MAX_ATTEMPTS - 1).map(cookie::removal);
        with_cookies(reply::redirect(&url)?, abandoned.chain([cookie]))
    }

    async fn finish(&self, context: &RequestContext<'_>, query: &HashMap<String, String>) -> Answer {
        let again =
            |why: &str| Refusal::new(400, "sign_in_failed", format!("{why} Start again at /auth/login."));
        let name = format!("{ATTEMPT}{}", query.get("state").map_or("", String::as_str));
        let Attempt { verifier, nonce, return_to } =
            (self.jar.get(&context.head.headers, &name, Timestamp::now())).ok_or_else(|| {
                again("This browser did not begin this sign-in, or took more than 10 minutes.")
            })?;
        let code = query.get("code").filter(|_| query.get("iss").is_none_or(|issuer| *issuer == self.issuer));
        let code = code.ok_or_else(|| again("The issuer did not approve the sign-in."))?.as_str().into();
        let rpc = Rpc::Redeem { code, verifier, nonce };
        let account: Account = context
            .gate
            .callbacks
            .in_turn(context.network, context.gate.operator.ask(context.network, &rpc))
            .await?;
        self.role(context, &account.email).await?;
        let session = self.jar.set(SESSION, &account, SESSION_SECONDS, Timestamp::now());
        // After the gate's own origin, no path can name another host.
        let onward = reply::redirect(&format!("{}{return_to}", context.settings.declared.url))?;
        with_cookies(onward, [session, cookie::removal(&name)])
    }
}
