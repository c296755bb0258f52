//! Which pods the operator trusts.
