//! Whether a typo in a policy may be why a caller has lost a right.

use std::sync::Arc;

use cloister_auth::{LoginMethod, Sponsor, TokenSubject};
use cloister_policy::access::Subject;

use crate::identity::{
    Authenticated, RequestContext,
    members::held_by_name,
    service_principals::{StoredPrincipal, record_id},
    sponsors,
};

/// Says whether a policy has gained a fault since the right last held, while it still names the caller, or their
/// sponsor who has lost something. A fault that was there all along excuses nothing.
pub fn has_appeared(last_good: &Authenticated, project: &str) -> bool {
    let (before, now) = (&last_good.context, &last_good.refreshed());
    let concerns = |subject: &Subject, namespace: &str| {
        let [had, has] = [before, now].map(|it| {
            it.directory.fault_for_subject(subject, namespace).map(|policy| Arc::clone(&policy.access))
        });
        has.is_some() && has != had
    };
    last_good.caller.principal.subject.as_ref().is_some_and(|caller| concerns(caller, project))
        || sponsor(last_good).is_some_and(|(sponsor, namespace)| {
            let user = Subject::user(&sponsor.user);
            let held = |at: &RequestContext| held_by_name(at, &sponsor.user, &namespace);
            sponsor.by_policy && concerns(&user, &namespace) && held(before) & held(now) != held(before)
        })
}

/// Returns who answers for the caller's token, and in which namespace.
fn sponsor(auth: &Authenticated) -> Option<(Sponsor, String)> {
    let claims = auth.caller.delegated_claims()?;
    match &claims.particulars {
        TokenSubject::User { proof: proof @ LoginMethod::Minted { namespace, .. }, .. } => {
            Some((sponsors::of_minted(proof, claims.iat)?, namespace.clone()))
        }
        TokenSubject::ServicePrincipal { principal_id, org_id, .. } => {
            let mut stored = auth.records.get::<StoredPrincipal>(&record_id(org_id, principal_id))?;
            Some((stored.sponsors.remove(&claims.jti)?, org_id.clone()))
        }
        _ => None,
    }
}
