package main

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"net/http"
	"strconv"
	"strings"
)

// newEchoHost describes each request back to its sender, except on the few paths that do something else.
// It avoids http.ServeMux, which would redirect the odd paths that tests send on purpose.
func newEchoHost() http.Handler {
	grpc := newGRPCEcho()
	paths := map[string]http.HandlerFunc{
		"/reflect":   reflectHeader,
		"/sse":       sendEvents,
		"/abort":     abortMidway,
		"/bytes":     sendBytes,
		"/file":      sendFile,
		"/headers":   sendHeaders,
		"/redirect":  redirect,
		"/websocket": echoWebSocket,
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc") {
			grpc.ServeHTTP(w, r)
		} else if handler, found := paths[r.URL.Path]; found {
			handler(w, r)
		} else {
			echoRequest(w, r)
		}
	})
}

func echoRequest(w http.ResponseWriter, r *http.Request) {
	hash := sha256.New()
	length, err := io.Copy(hash, r.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	writeJSON(w, struct {
		arrival
		BodyLength int64  `json:"bodyLength"`
		BodySHA256 string `json:"bodySha256"`
	}{describe(r), length, hex.EncodeToString(hash.Sum(nil))})
}

func redirect(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Location", textParameter(r, "to", "/"))
	w.WriteHeader(numberParameter(r, "status", http.StatusFound))
}

// sendHeaders answers with each parameter as a header, and with the status in "status".
func sendHeaders(w http.ResponseWriter, r *http.Request) {
	for name, values := range r.URL.Query() {
		w.Header()[http.CanonicalHeaderKey(name)] = values
	}
	w.WriteHeader(numberParameter(r, "status", http.StatusOK))
	io.WriteString(w, "body")
}

func textParameter(r *http.Request, name, fallback string) string {
	return cmp.Or(r.URL.Query().Get(name), fallback)
}

// numberParameter panics on a typo, which fails the request and is logged.
func numberParameter(r *http.Request, name string, fallback int) int {
	number, err := strconv.Atoi(textParameter(r, name, strconv.Itoa(fallback)))
	if err != nil {
		panic(err)
	}
	return number
}
