// The hosts that play the internet for the development cluster. docs/development.md lists what they serve.
package main

import (
	"crypto/tls"
	"flag"
	"log"
	"net"
	"net/http"
	"strconv"
)

const (
	publicAddress  = "203.0.113.10"
	privateAddress = "10.200.0.2"
	ipv6Address    = "2001:db8::10"
)

var addresses = []string{publicAddress, privateAddress, ipv6Address}

func main() {
	caCert := flag.String("ca-cert", "", "the certificate of the CA that signs for the hosts")
	caKey := flag.String("ca-key", "", "that CA's key")
	repoFolder := flag.String("repos", "", "the folder for git repositories")
	flag.Parse()

	authority := newAuthority(must(tls.LoadX509KeyPair(*caCert, *caKey)))
	record := &record{}
	git := newGitHost(*repoFolder)
	model := &scriptedModel{}
	keys, fronts := &publicKeys{}, &fronts{}
	// A host with an API of its own gets a line here. Every other name is an echo server.
	web := record.wrap(byHost(map[string]http.Handler{
		"git.example.com":             git,
		"echo.keyed.example.com":      requireBearer(realKey("echo"), newEchoHost()),
		"pypi.keyed.example.com":      newPythonIndex(realKey("pypi")),
		"npm.keyed.example.com":       newNpmRegistry(realKey("npm")),
		"crates.keyed.example.com":    newCargoRegistry(realKey("crates")),
		"registry.keyed.example.com":  newRegistry(realKey("registry")),
		"go.keyed.example.com":        newGoModuleProxy(realKey("go")),
		"anthropic.keyed.example.com": newAnthropicAPI(realKey("anthropic")),
		"openai.keyed.example.com":    newOpenAIAPI(realKey("openai")),
		"claude.keyed.example.com":    model.messagesAPI(realKey("claude")),
		"codex.keyed.example.com":     model.responsesAPI(realKey("codex")),
		"gemini.keyed.example.com":    model.generateContentAPI(realKey("gemini")),
		"github.example.com":          newGitHubAPI(keys),
		"google.example.com":          newGoogleAPI(keys),
		"codex.example.com":           newCodexLogin(),
		"aws.example.com":             http.HandlerFunc(awsHost),
	}, fronts.before(newEchoHost())))

	for _, address := range addresses {
		for _, port := range []int{80, 8080} {
			go serveHTTP(listen(address, port), web)
		}
		for _, port := range []int{443, 8443} {
			go serveHTTP(tls.NewListener(listen(address, port), authority.serverConfig()), web)
		}
		go serveHTTP(listen(address, 3128), record.wrap(forwardProxy{}))
		go serveHTTP(listen(address, 3129), record.wrap(forwardProxy{credentials: "employee:proxy-password"}))
		go serveTCPEcho(listen(address, 7007), "", record)
		go serveTCPEcho(listen(address, 7022), "hello from the test hosts\r\n", record)
		go serveUDPEcho(must(net.ListenPacket("udp", net.JoinHostPort(address, "7007"))), record)
	}
	// Last, so that an answer here means that everything listens.
	serveHTTP(listen(publicAddress, 9999), newAdmin(record, model, git, keys, fronts))
}

func listen(address string, port int) net.Listener {
	return must(net.Listen("tcp", net.JoinHostPort(address, strconv.Itoa(port))))
}

func serveHTTP(listener net.Listener, handler http.Handler) {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	server := http.Server{Handler: handler, Protocols: &protocols}
	log.Fatal(server.Serve(listener))
}

func byHost(hosts map[string]http.Handler, fallback http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name, _, err := net.SplitHostPort(r.Host)
		if err != nil {
			name = r.Host
		}
		handler, found := hosts[name]
		if !found {
			handler = fallback
		}
		handler.ServeHTTP(w, r)
	})
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
