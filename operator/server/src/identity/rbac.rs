//! What a caller's rights in Kubernetes amount to here.

use cloister_policy::access::{BaseRole, Grant, Level, Permissions};
use futures::future::try_join_all;
use k8s_openapi::api::{
    authentication::v1::UserInfo,
    authorization::v1::{ResourceAttributes, SubjectAccessReview, SubjectAccessReviewSpec},
};
use kube::Api;

use super::{Authenticated, RequestContext};
use crate::error::Result;

/// Whoever may write AccessPolicies could grant themselves anything there, so they hold it already.
pub async fn grants(context: &RequestContext, user: &UserInfo, namespace: &str) -> Result<Vec<Grant>> {
    let tenancy = context.tenancy();
    let source = |what: &str, namespace: &str| format!("Kubernetes RBAC, to create {what} in {namespace}");
    let covering = Vec::from_iter(tenancy.covering(namespace));
    let is_admin =
        try_join_all(covering.iter().map(|above| may_create(context, user, "accesspolicies", above))).await?;
    Ok(match covering.iter().zip(is_admin).rfind(|(_, is_admin)| *is_admin) {
        Some((above, _)) => vec![Grant::unscoped(
            tenancy,
            above,
            source("AccessPolicies", above),
            "kubernetes-admin",
            Permissions::ALL,
        )],
        None if may_create(context, user, "sandboxes", namespace).await? => {
            vec![project_member(context, namespace, source("Sandboxes", namespace))]
        }
        None => Vec::new(),
    })
}

/// Returns what anybody who can start a sandbox in `namespace` has.
pub fn project_member(context: &RequestContext, namespace: &str, source: String) -> Grant {
    let permissions = Permissions::of_role(BaseRole::Member) & Permissions::within(Level::Project);
    Grant {
        project: Some(namespace.into()),
        ..Grant::unscoped(context.tenancy(), namespace, source, "member", permissions)
    }
}

async fn may_create(
    context: &RequestContext,
    user: &UserInfo,
    resource: &str,
    namespace: &str,
) -> Result<bool> {
    let attributes = ResourceAttributes {
        verb: Some("create".into()),
        group: Some("cloister.dev".into()),
        resource: Some(resource.into()),
        namespace: Some(namespace.into()),
        ..Default::default()
    };
    may(context, user, attributes).await
}

impl Authenticated {
    /// This is what the admission policy `cloister-users` asks of somebody who names another user.
    pub async fn may_impersonate(&self, name: &str) -> Result<bool> {
        let Some(user) = &self.caller.kubernetes else { return Ok(false) };
        let attributes = ResourceAttributes {
            verb: Some("impersonate".into()),
            resource: Some("users".into()),
            name: Some(name.into()),
            ..Default::default()
        };
        may(self, user, attributes).await
    }
}

async fn may(context: &RequestContext, user: &UserInfo, attributes: ResourceAttributes) -> Result<bool> {
    let UserInfo { username, uid, groups, extra } = user.clone();
    let spec = SubjectAccessReviewSpec {
        user: username,
        uid,
        groups,
        extra,
        resource_attributes: Some(attributes),
        ..Default::default()
    };
    let reviews = Api::all(context.cluster.client().clone());
    let review =
        reviews.create(&Default::default(), &SubjectAccessReview { spec, ..Default::default() }).await?;
    Ok(review.status.is_some_and(|status| status.allowed))
}
