package main

import (
	"bytes"
	"fmt"
	"net/http"
	"time"
)

// sendFile sends numbered lines of eight bytes, so that a byte in the wrong place shows.
func sendFile(w http.ResponseWriter, r *http.Request) {
	var body []byte
	for line := range numberParameter(r, "lines", 1024) {
		body = fmt.Appendf(body, "%07d\n", line)
	}
	serveRanges(w, r, body)
}

// serveRanges also takes a range from Azure's header, and from the query.
func serveRanges(w http.ResponseWriter, r *http.Request, body []byte) {
	r = r.Clone(r.Context())
	if other := textParameter(r, "range", r.Header.Get("X-Ms-Range")); other != "" {
		r.Header.Set("Range", other)
	}
	w.Header().Set("ETag", `"first"`)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
}
