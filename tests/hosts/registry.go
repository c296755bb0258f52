package main

import (
	"encoding/base64"
	"net/http"
)

// newRegistry logs in as ghcr.io does: the token for a password is that password in base64.
func newRegistry(key string) http.Handler {
	token := base64.StdEncoding.EncodeToString([]byte(key))
	routes := http.NewServeMux()
	routes.Handle("/token", requireBasic("user", key, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, map[string]string{"token": token})
	})))
	routes.Handle("/v2/", requireBearer(token, http.HandlerFunc(echoRequest)))
	return routes
}
