package main

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/base64"
	"encoding/binary"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// reflectHeader plays an upstream that leaks a request header, in each form that a scrubber must catch.
func reflectHeader(w http.ResponseWriter, r *http.Request) {
	value := r.Header.Get(textParameter(r, "header", "Authorization"))
	switch textParameter(r, "in", "body") {
	case "header":
		w.Header().Set("X-Reflected", value)
	case "trailer":
		w.Header().Set("Trailer", "X-Reflected")
		// Flushed, so that there is no Content-Length, at which some clients stop reading.
		sendNow(w, "see the trailer\n")
		w.Header().Set("X-Reflected", value)
	case "body":
		reflectInBody(w, r, value)
	default:
		http.Error(w, "in is header, trailer or body", http.StatusBadRequest)
	}
}

func reflectInBody(w http.ResponseWriter, r *http.Request, value string) {
	padding := strings.Repeat(".", numberParameter(r, "padding", 0))
	body, contentType := written(textParameter(r, "as", "text"), padding+value+padding)
	w.Header().Set("Content-Type", contentType)
	if r.URL.Query().Has("ranges") {
		serveRanges(w, r, body)
		return
	}

	// Whatever Accept-Encoding says, as some servers do.
	if encoding := textParameter(r, "encoding", ""); encoding != "" {
		var compressed bytes.Buffer
		var compressor io.WriteCloser
		switch encoding {
		case "gzip":
			compressor = gzip.NewWriter(&compressed)
		case "deflate":
			compressor = zlib.NewWriter(&compressed)
		case "raw-deflate":
			compressor = must(flate.NewWriter(&compressed, flate.DefaultCompression))
		default:
			http.Error(w, "encoding is gzip, deflate or raw-deflate", http.StatusBadRequest)
			return
		}
		compressor.Write(body)
		compressor.Close()
		body = compressed.Bytes()
		w.Header().Set("Content-Encoding", strings.TrimPrefix(encoding, "raw-"))
	}

	chunkSize := numberParameter(r, "chunk", 0)
	if chunkSize == 0 {
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		w.Write(body)
		return
	}
	for chunk := range slices.Chunk(body, chunkSize) {
		// The pause keeps the chunks from merging on the way.
		if !sendNow(w, string(chunk)) || !pause(r, time.Millisecond) {
			return
		}
	}
}

// written returns the body and the Content-Type with which a server would send an ASCII text in that form.
func written(form, text string) ([]byte, string) {
	envelope := append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(text))), text...)
	switch form {
	case "text":
		return []byte(text), "text/plain"
	case "base64":
		return base64.StdEncoding.AppendEncode(nil, []byte(text)), "text/plain"
	case "base64url":
		return base64.RawURLEncoding.AppendEncode(nil, []byte(text)), "text/plain"
	case "gson":
		return []byte(strings.ReplaceAll(text, "=", `\u003d`)), "text/plain"
	case "utf-16be":
		return []byte("\x00" + strings.Join(strings.Split(text, ""), "\x00")), "text/plain; charset=UTF-16BE"
	case "utf-32le":
		return []byte(strings.Join(strings.Split(text, ""), "\x00\x00\x00") + "\x00\x00\x00"), "text/plain; charset=UTF-32LE"
	case "connect":
		return envelope, "application/connect+proto"
	case "grpc-web-text":
		return base64.StdEncoding.AppendEncode(nil, envelope), "application/grpc-web-text"
	}
	panic("no such form: " + form)
}
