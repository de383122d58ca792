#
# As root:  sh FILE up|up-without-delay|down [PREFIX]
# It makes a namespace PREFIX-NODE for each node, and changes nothing else. Delays and loss need the kernel's netem.
set -eu
prefix=${2:-shrink}

inside() {
  place=$prefix-$1
  shift
  ip netns exec "$place" "$@" || {
    echo "failed in $place: $*" >&2
    exit 1
  }
}

join() {
  ip link add "$2" netns "$prefix-$1" type veth peer "$4" netns "$prefix-$3"
}

remove() {
  for node in $made; do
    if [ -e "/run/netns/$prefix-$node" ]; then ip netns delete "$prefix-$node"; fi
  done
}

# The network goes here.

case ${1:-} in
up | up-without-delay)
  # A step that fails takes back what this run has made.
  made=
  trap remove EXIT
  trap 'exit 1' HUP INT TERM
  for node in $nodes; do
    ip netns add "$prefix-$node"
    made="$made $node"
  done
  build
  if [ "$1" = up ]; then delay; fi
  legend
  trap - EXIT
  ;;
down)
  made=$nodes
  remove
  ;;
*)
  echo "usage: sh $0 up|up-without-delay|down [PREFIX]" >&2
  exit 2
  ;;
esac
