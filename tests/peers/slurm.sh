#!/bin/sh
# Runs a command beside a one-node Slurm, and waits for its jobs. Give it a folder with a short path, and run
# it as root in network and process namespaces of its own, whose end is also that of the daemons.
set -eu
folder=$1
shift
ip link set lo up
ip addr add 127.0.0.2/8 dev lo
mkdir "$folder/state" "$folder/spool"
mungekey -c -k "$folder/munge.key"
cat >"$folder/slurm.conf" <<EOF
ClusterName=local
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$folder/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
ReturnToService=2
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=$(nproc)
PartitionName=main Nodes=ALL Default=YES State=UP
EOF
echo CgroupPlugin=cgroup/v1 >"$folder/cgroup.conf"
export SLURM_CONF="$folder/slurm.conf"
munged --force --key-file="$folder/munge.key" --socket="$folder/munge.sock" --pid-file="$folder/munged.pid" \
  --log-file="$folder/munged.log" --seed-file="$folder/munged.seed"
slurmctld
slurmd
until sinfo --noheader --format=%t | grep -qx idle; do sleep 0.5; done
"$@"
while [ -n "$(squeue --noheader)" ]; do sleep 0.5; done
