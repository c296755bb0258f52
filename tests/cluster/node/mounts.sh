# Keeps the components away from the machine's own files and kernel settings.

mount_v1_cgroups() {
  local name dir
  mount -t tmpfs tmpfs /sys/fs/cgroup
  while IFS=: read -r _ name _; do
    dir=/sys/fs/cgroup/${name#name=}
    case $name in
      "") mkdir "${dir}unified" && mount -t cgroup2 cgroup2 "${dir}unified" ;;
      name=*) mkdir "$dir" && mount -t cgroup -o "none,$name" cgroup "$dir" ;;
      *) mkdir "$dir" && mount -t cgroup -o "$name" cgroup "$dir" ;;
    esac
  done </proc/self/cgroup
}

# The kubelet needs the controllers passed down to its pods, which only a group with no processes can do.
mount_v2_cgroup() {
  local controller controllers
  mount -t cgroup2 cgroup2 /sys/fs/cgroup
  mkdir /sys/fs/cgroup/components
  echo $$ >/sys/fs/cgroup/components/cgroup.procs
  read -ra controllers </sys/fs/cgroup/cgroup.controllers
  for controller in "${controllers[@]}"; do echo "+$controller" >/sys/fs/cgroup/cgroup.subtree_control; done
}

if [[ -e /sys/fs/cgroup/cgroup.controllers ]]; then mount_cgroups=mount_v2_cgroup; else mount_cgroups=mount_v1_cgroups; fi
hostname node
mount -t tmpfs tmpfs /run
mount -t sysfs sysfs /sys
$mount_cgroups

for dir in /var/lib/kubelet /var/lib/cni /var/log /usr/libexec/kubernetes; do
  mkdir -p "$dir" "mnt$dir"
  mount --bind "mnt$dir" "$dir"
done

# The kernel lets a user namespace mount /proc only if some mount of it has nothing on top, and the next lines cover parts.
mkdir /run/whole-proc
mount -t proc proc /run/whole-proc

# The kubelet would write these machine-wide settings, and read the kernel's log: show it what it wants.
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
  kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
  file=$(mktemp -p /run)
  echo "${setting#*=}" >"$file"
  mount --bind "$file" "/proc/sys/${setting%=*}"
done
mount --bind /dev/null /dev/kmsg
mount --make-rshared /
