"""The HTTP API as its callers see it: logins, tokens, onboarding and access."""
