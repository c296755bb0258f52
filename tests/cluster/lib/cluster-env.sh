# Sourced by whatever talks to the cluster: points the clients at it.
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

export CLUSTER_STATE=${CLUSTER_STATE:-/var/tmp/cloister-cluster}
export KUBECONFIG=$CLUSTER_STATE/admin.conf
export CONTAINERD_ADDRESS=$CLUSTER_STATE/containerd.sock CONTAINERD_NAMESPACE=k8s.io
export CONTAINERD_SUPPRESS_DEPRECATION_WARNINGS=1
export TEST_HOSTS_ADMIN=http://203.0.113.10:9999 TEST_HOSTS_CA=$CLUSTER_STATE/internet-ca.crt

# Prints the id of the process that holds the namespaces. Its last argument guards against a reused id.
cluster_pid() {
  local pid
  pid=$(cat "$CLUSTER_STATE/pid" 2>/dev/null) &&
    grep -qszxF "$CLUSTER_STATE" "/proc/$pid/cmdline" &&
    echo "$pid"
}

running_kubernetes() { cat "$CLUSTER_STATE/kubernetes" 2>/dev/null || echo unknown; }

# A client that names no version takes that of the running cluster.
if [[ -z ${KUBERNETES-} ]] && cluster_pid >/dev/null; then use_kubernetes "$(running_kubernetes)"; fi
export PATH=$CLUSTER_STATE/bin:$CLUSTER_BIN:$PATH

cluster_is_up() { [[ -e $CLUSTER_STATE/ready ]] && cluster_pid >/dev/null; }

require_cluster() {
  require_root "enter the cluster's namespaces"
  cluster_pid >/dev/null || fail "No cluster is running in $CLUSTER_STATE. Start one with: make cluster"
  local running
  running=$(running_kubernetes)
  [[ $running == "$kubernetes" ]] || fail "The cluster in $CLUSTER_STATE runs Kubernetes $running, not $kubernetes." \
    "Set KUBERNETES=$running to use it, or remove it with: make cluster-down"
}

# Runs a command among the cluster's processes, where the ids in $CLUSTER_STATE/pids are valid.
among_cluster_processes() { nsenter --pid="/proc/$(cluster_pid)/ns/pid_for_children" -- "$@"; }

# signal_component SIGNAL NAME
signal_component() { among_cluster_processes sh -c "kill -$1 $(<"$CLUSTER_STATE/pids/$2")"; }
