package main

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
)

var awsClaim = regexp.MustCompile(`^AWS4-HMAC-SHA256 Credential=(\w+)/\d{8}/([\w-]+)/([\w-]+)/aws4_request, SignedHeaders=([^,]+),`)

// awsHost signs each request again with AWS's SDK for Go, and answers with an empty success if the two agree.
// The secret of the access key ID is realKey(ID); one that starts with ASIA also needs realKey("session-" + ID).
func awsHost(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	w.Header().Set("X-Amz-Id-2", r.Header.Get("X-Amz-Security-Token"))
	switch {
	case !isSignedForAWS(r, body):
		w.WriteHeader(http.StatusForbidden)
		io.WriteString(w, "<Error><Code>SignatureDoesNotMatch</Code></Error>")
	case r.URL.Path == "/file":
		sendFile(w, r)
	case strings.Contains(r.Header.Get("Authorization"), "/s3/"):
		w.Header().Set("ETag", fmt.Sprint(len(body)))
		if r.URL.Query().Has("list-type") {
			io.WriteString(w, "<ListBucketResult><KeyCount>0</KeyCount></ListBucketResult>")
		}
	default:
		io.WriteString(w, "{}")
	}
}

func isSignedForAWS(r *http.Request, body []byte) bool {
	claim := awsClaim.FindStringSubmatch(r.Header.Get("Authorization"))
	signedAt, err := time.Parse("20060102T150405Z", r.Header.Get("X-Amz-Date"))
	if claim == nil || err != nil || time.Since(signedAt).Abs() > 5*time.Minute {
		return false
	}
	id, region, service := claim[1], claim[2], claim[3]
	credentials := aws.Credentials{AccessKeyID: id, SecretAccessKey: realKey(id)}
	if strings.HasPrefix(id, "ASIA") {
		credentials.SessionToken = realKey("session-" + id)
	}
	copied := must(http.NewRequest(r.Method, "https://"+r.Host+r.RequestURI, nil))
	for name := range strings.SplitSeq(claim[4], ";") {
		if name == "content-length" {
			copied.ContentLength = r.ContentLength
		} else if name != "host" {
			copied.Header[http.CanonicalHeaderKey(name)] = r.Header.Values(name)
		}
	}
	hash := r.Header.Get("X-Amz-Content-Sha256")
	if !strings.Contains(hash, "UNSIGNED") {
		hash = fmt.Sprintf("%x", sha256.Sum256(body))
	}
	asS3Does := func(options *v4.SignerOptions) { options.DisableURIPathEscaping = service == "s3" }
	err = v4.NewSigner(asS3Does).SignHTTP(r.Context(), credentials, copied, hash, service, region, signedAt)
	return err == nil && copied.Header.Get("Authorization") == r.Header.Get("Authorization")
}
