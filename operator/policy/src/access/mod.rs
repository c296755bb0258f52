//! Who may do what.
//!
//! ```text
//! Declared (each AccessPolicy) ──> Directory ── grants(Principal, Place) ──> Grant ── Permissions, Scope
//!                                            └─ check_change: nobody grants what they do not hold
//! ```
//!
//! Grants only add up, and flow downwards: from the system to every org, and from an org to its projects.
//! A policy with a fault grants only what it still declares of its last valid version, which `Digests` record.

mod bind;
mod change;
mod compile;
mod declared;
mod digests;
mod directory;
mod folders;
mod grant;
mod holdings;
mod index;
mod mistyped;
mod permission;
mod plan;
mod scope;
mod sift;
mod standing;
mod tenancy;
mod validate;

pub use change::Escalation;
pub use compile::{Declared, KeyReader};
pub use declared::{
    Access, BaseRole, Binding, Group, KeyKind, Member, Role, RoleScope, Subject, SubjectKind, user_id,
};
pub use digests::Digests;
pub use directory::{AccessDecision, Directory, Listing};
pub use folders::Folders;
pub use grant::{Grant, Principal};
pub use index::{MAX_ENTRIES, MAX_POLICIES};
pub use permission::{Permission, Permissions, ResourceKind};
pub use plan::{Action, Step};
pub use scope::{Prefixes, Scope, Tables};
pub use tenancy::{Level, Place, Tenancy, org_of};
pub use validate::{Findings, Warning, WarningKind};
