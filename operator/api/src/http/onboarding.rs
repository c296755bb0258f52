//! How people get in: bootstrap, members, identities, invites and access requests.

use cloister_policy::access::{BaseRole, KeyKind};

use super::{Done, List, Where, login::Issued, operations, records};
use cloister_wire::Secret;

operations! {
    /// Make the first system admin, with the installation's bootstrap token. It works once.
    POST("/auth/bootstrap") Bootstrap {
        pub email: String,
        #[schemars(with = "String")]
        pub token: Secret,
        /// An SSH or Nostr public key with which to log in later.
        pub public_key: Option<String>,
    } -> Issued;

    /// Make a system admin at any time. It takes `system:admin`, which a cluster admin has.
    POST("/auth/bootstrap/recover") Recover {
        pub email: String,
        /// An SSH or Nostr public key with which to log in later.
        pub public_key: Option<String>,
    } -> Issued;

    /// Say whether the bootstrap token can still be used.
    GET("/auth/bootstrap/status") GetBootstrapStatus {} -> BootstrapStatus;

    /// List the members that the policies of this namespace declare.
    GET place("/members") ListMembers {
        #[serde(flatten)]
        pub place: Where,
    } -> List<Member>;

    /// Add a member, or change their role, and register keys for them.
    POST place("/members") AddMember {
        #[serde(flatten)]
        pub place: Where,
        pub email: String,
        /// Default: the role that they have, or `member`.
        pub role: Option<BaseRole>,
        /// SSH or Nostr public keys.
        #[serde(default)]
        pub public_keys: Vec<String>,
    } -> Done;

    /// Remove a member, with the keys, group memberships and bindings that the API gave them. Their sandboxes are
    /// suspended, and the tokens and invites that they made end. It fails if it removes nothing.
    DELETE place("/members/{user_id}") RemoveMember {
        #[serde(flatten)]
        pub place: Where,
        pub user_id: String,
    } -> Removal;

    /// List the personal secrets and connections of somebody who has no access left in the org.
    GET place("/members/{user_id}/secrets") ListMemberSecrets {
        #[serde(flatten)]
        pub place: Where,
        pub user_id: String,
    } -> List<Item>;

    /// Delete the personal secrets and connections of somebody who has no access left in the org.
    DELETE place("/members/{user_id}/secrets") DeleteMemberSecrets {
        #[serde(flatten)]
        pub place: Where,
        pub user_id: String,
    } -> Removal;

    /// Register a key for the caller or for `email`, in the place named. The caller's default: wherever they are a member.
    POST("/auth/identities") AddIdentity {
        /// Default: what the key looks like.
        pub provider: Option<KeyKind>,
        /// A line of a .pub file, or a Nostr key in hex or as an npub.
        #[serde(alias = "external_id")]
        pub public_key: String,
        pub label: Option<String>,
        pub email: Option<String>,
        #[serde(flatten)]
        pub place: Where,
    } -> List<Identity>;

    /// List the keys of the caller or of `email`, in the place named. The caller's default: everywhere.
    GET("/auth/identities") ListIdentities {
        pub email: Option<String>,
        #[serde(flatten)]
        pub place: Where,
    } -> List<Identity>;

    /// Remove a key. The tokens that it has logged in stop working wherever it is removed.
    DELETE("/auth/identities") RemoveIdentity {
        pub fingerprint: String,
        pub email: Option<String>,
        #[serde(flatten)]
        pub place: Where,
    } -> Done;

    /// Invite somebody to an org. They join by logging in with the hinted key, or with the code.
    POST("/auth/invites") CreateInvite {
        pub org_id: String,
        /// Default: `member`.
        pub role: Option<BaseRole>,
        /// The name that they get. Default: one made from their key.
        pub email: Option<String>,
        pub provider_hint: Option<KeyKind>,
        /// A public key, or an SSH key's SHA256 fingerprint. No other key can then use the invite.
        pub identity_hint: Option<String>,
        /// Up to 720; fractions are allowed. Default: 72.
        pub expires_in_hours: Option<f64>,
    } -> Invite;

    /// List an org's invites that have not expired.
    GET("/auth/invites/{org_id}") ListInvites {
        pub org_id: String,
    } -> List<Invite>;

    /// Withdraw an invite.
    DELETE("/auth/invites/{org_id}/{id}") RevokeInvite {
        pub org_id: String,
        pub id: String,
    } -> Done;

    /// Ask to join an org, or to be given a new one.
    POST("/auth/request-access") RequestAccess {
        /// The org's name, such as `My Company`, which stands for the namespace `my-company`.
        #[serde(alias = "desired_org_name")]
        pub org: String,
        /// Default: a name made from the key.
        pub email: Option<String>,
        /// An SSH or Nostr public key.
        pub public_key: String,
    } -> AccessRequest;

    /// Say what has become of an access request.
    GET("/auth/request-access/{id}") GetAccessRequest {
        pub id: String,
    } -> AccessRequest;

    /// List the access requests that the caller can decide.
    GET("/admin/access-requests") ListAccessRequests {} -> List<AccessRequest>;

    /// Approve an access request. Approving it again changes nothing.
    POST("/admin/access-requests/{id}/approve") ApproveAccessRequest {
        pub id: String,
        /// Default: `owner` of an org that is made for the request, else `member`.
        pub role: Option<BaseRole>,
    } -> AccessRequest;

    /// Reject an access request.
    POST("/admin/access-requests/{id}/reject") RejectAccessRequest {
        pub id: String,
        pub reason: Option<String>,
    } -> AccessRequest;
}

records! {
    pub struct BootstrapStatus {
        pub completed: bool,
        /// Whether the installation has a bootstrap token. With none, only a cluster admin can bootstrap.
        pub has_token: bool,
    }

    pub struct Member {
        pub user_id: String,
        /// The member's role. Without one, the entry only lists keys.
        pub role: Option<BaseRole>,
        /// Their fingerprints.
        pub keys: Vec<String>,
        /// The AccessPolicy that declares it.
        pub policy: String,
    }

    #[derive(Default)]
    pub struct Removal {
        /// This is always true.
        pub ok: bool,
        /// What is left for somebody to do, which includes all of `remaining`.
        pub warnings: Vec<String>,
        #[serde(default)]
        pub ended: Vec<Item>,
        /// What they leave behind, and goes on.
        #[serde(default)]
        pub left: Vec<Item>,
        /// Why the removal is not complete, such as a policy through which they still have access.
        #[serde(default)]
        pub remaining: Vec<String>,
    }

    /// Something that a person had or made.
    pub struct Item {
        /// `role`, `key`, `group`, `binding`, `token`, `invite`, `sandbox`, `secret`, `connection` or
        /// `service principal`.
        pub kind: String,
        pub namespace: String,
        pub name: String,
    }

    pub struct Identity {
        pub user_id: String,
        pub provider: KeyKind,
        pub fingerprint: String,
        pub label: Option<String>,
        /// The key counts for what is granted in this namespace, or under it.
        pub namespace: String,
        pub policy: String,
    }

    pub struct Invite {
        pub id: String,
        /// The code, which appears only in the answer that creates the invitation.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schemars(with = "Option<String>")]
        pub invite_code: Option<Secret>,
        pub org_id: String,
        pub role: BaseRole,
        pub email: Option<String>,
        pub provider_hint: Option<KeyKind>,
        pub identity_hint: Option<String>,
        pub created_by: String,
        /// The expiry time, in RFC 3339.
        pub expires_at: String,
        pub used_by: Option<String>,
    }

    pub struct AccessRequest {
        pub id: String,
        pub status: RequestStatus,
        pub org_id: String,
        /// The user's id, as the requester gave it. Nobody has checked that it is theirs.
        pub user_id: String,
        pub fingerprint: String,
        /// The role that was granted, once the request is approved.
        pub role: Option<BaseRole>,
        /// The reason that was given, once the request is rejected.
        pub reason: Option<String>,
        /// The expiry time, in RFC 3339.
        pub expires_at: String,
    }

    #[derive(Copy, Eq)]
    #[serde(rename_all = "snake_case")]
    pub enum RequestStatus {
        Pending,
        Approved,
        Rejected,
    }
}

impl Item {
    pub fn new(kind: &str, namespace: &str, name: impl Into<String>) -> Self {
        Self { kind: kind.into(), namespace: namespace.into(), name: name.into() }
    }
}
