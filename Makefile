SHELL := bash
# Puts Go, Rust and Helm on the PATH, and exports the variables that make Cargo link statically.
WITH_TOOLS := source tests/cluster/lib/build-env.sh &&
SIDE_BY_SIDE := source tests/cluster/lib/common.sh && side_by_side

.NOTPARALLEL:
.PHONY: help demo unit test test-full test-apiserver test-upgrade test-shipping package cluster cluster-down e2e lint generate
.PHONY: bench bench-exec bench-scale bench-secrets bench-start root rust tools python-tools linters

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  make %-16s%s\n", $$1, $$2 }' Makefile

demo: root ## Push to a private repository from a sandbox that never holds the token
	@tests/cluster/prepare tools
	@tests/cluster/install-cloister
	@tests/cluster/enter tests/demo

# With the whole workspace selected, Cargo uses the dependencies that it built for the binaries.
unit: rust ## Run the Rust tests, with no root and no cluster (ARGS='-p cloister-policy')
	$(WITH_TOOLS) cargo test --locked $(if $(filter -p% --package%,$(ARGS)),,--workspace) $(ARGS)

test: root tools lint unit ## Run the lints, the Rust tests and, on a fresh cluster, the Python tests
	@tests/e2e/run-on-fresh-cluster

test-full: root tools lint unit ## The same, with the slow suites too
	@tests/e2e/run-on-fresh-cluster --full

test-apiserver: root tools python-tools ## Run the tests that need an API server but no node (ARGS='-k login')
	@tests/cluster/setup/kubernetes --control-plane
	@tests/apiserver/run $(ARGS)

test-upgrade: root ## Install the last release on a fresh cluster, use it, upgrade it to this checkout, and test what is left
	@tests/upgrade/run $(ARGS)

test-shipping: root tools ## Install the CLI from git, package a release, and run the demo with them on a fresh cluster
	@tests/shipping/run

package: tools ## Build a release's image, chart and CLI into dist/ (REGISTRY=HOST/PATH)
	@tests/shipping/package dist

cluster: root ## Start the development cluster, or update it, with this checkout installed (KUBERNETES=1.33, PROFILE=release)
	@tests/cluster/prepare
	@tests/cluster/install-cloister

cluster-down: ## Remove the development cluster
	@tests/cluster/down

e2e: python-tools ## Run the Python tests of every tier with the running cluster (ARGS='--full -k git')
	@tests/e2e/run $(ARGS)

bench: ## Measure the release broker and gate beside nginx, HAProxy, Envoy and mitmproxy (ARGS=--help)
	@tests/bench/run $(ARGS)
	@$(if $(ARGS),,tests/bench-access)
	@$(if $(ARGS),,$(MAKE) --no-print-directory bench-secrets bench-start bench-exec bench-scale PROFILE=release)

bench-secrets: cluster python-tools ## Measure how long a changed Secret takes to reach an upstream
	@$(WITH_TOOLS) PYTHONPATH=tests:tests/e2e tests/cluster/enter "$$VENV/bin/python" -B -m bench.secret_change

bench-start: cluster python-tools ## Measure warm and cold starts beside a bare pod's
	@$(WITH_TOOLS) PYTHONPATH=tests:tests/e2e tests/cluster/enter "$$VENV/bin/python" -B -m bench.start

bench-exec: cluster python-tools ## Measure an exec's round trip beside kubectl exec
	@$(WITH_TOOLS) PYTHONPATH=tests:tests/e2e tests/cluster/enter "$$VENV/bin/python" -B -m bench.exec_round_trip

bench-scale: ## Measure the operator at 1,000 and 10,000 Sandboxes, on a control plane of its own (ARGS=--help)
	@tests/bench/run-scale $(ARGS)

lint: linters ## Run every linter, and check that generated files are current
	@tests/lint

generate: rust ## Regenerate the CRDs and the manifests
	@tests/cluster/setup/helm
	$(WITH_TOOLS) charts/generate

# Asked first, so that nobody waits for a build only to be refused.
root:
	@source tests/cluster/lib/common.sh && require_root "install packages and run a Kubernetes node, in namespaces of its own"

rust:
	@tests/cluster/setup/toolchains rust

tools:
	@tests/cluster/setup/packages
	@tests/cluster/setup/toolchains
	@tests/cluster/setup/helm

# Chromium comes before Prometheus, since only one apt may run at a time.
python-tools:
	@tests/cluster/setup/node
	@$(SIDE_BY_SIDE) tests/cluster/setup/python tests/cluster/setup/nostr-tools \
	  'tests/e2e/gate/tools/setup && tests/e2e/gitops/tools/setup'

linters:
	@tests/cluster/setup/toolchains
	@$(SIDE_BY_SIDE) tests/cluster/setup/python tests/cluster/setup/helm tests/cluster/setup/linters
