#!/usr/bin/env bash
# Usage: scripts/dev/local_slurm.sh start|stop DIR
# A one-node Slurm on loopback, for testing, from Debian's slurm-wlm and munge. It needs root, and keeps all its
# state in DIR, whose path must have no spaces. Use it with: export SLURM_CONF=DIR/slurm.conf

set -euo pipefail
if [ $# -ne 2 ] || [[ $1 != start && $1 != stop ]]; then
  sed -n '2,4s/^# //p' "$0" >&2
  exit 1
fi
mkdir -p "$2"
dir=$(realpath "$2")
export SLURM_CONF=$dir/slurm.conf

stop() {
  local name pid
  if [ -f "$dir/slurmctld.pid" ]; then timeout 5 scancel --user=root 2>/dev/null || true; fi
  for name in slurmd slurmctld munged; do
    pid=$(cat "$dir/$name.pid" 2>/dev/null) || continue
    if kill "$pid" 2>/dev/null; then timeout 5 tail --pid="$pid" -s 0.1 -f /dev/null || kill -9 "$pid" 2>/dev/null || true; fi
    rm -f "$dir/$name.pid"
  done
}

stop
if [ "$1" = stop ]; then exit 0; fi

mkdir -p "$dir/state" "$dir/spool"
(umask 077 && head -c 1024 /dev/urandom >"$dir/munge.key")
munged --force --key-file="$dir/munge.key" --socket="$dir/munge.socket" --pid-file="$dir/munged.pid" \
  --log-file="$dir/munged.log" --seed-file="$dir/munged.seed"
port=$((20000 + $$ % 5000 * 2))
cat >"$SLURM_CONF" <<CONF
ClusterName=kaldivts
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MaxArraySize=${MAX_ARRAY_SIZE:-1001}
MailProg=/bin/true
ReturnToService=2
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=4096 State=UNKNOWN
PartitionName=shared Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF
# The daemons listen at the address of their own host name, so they get a private one: localhost.
unshare --uts sh -c 'hostname localhost && slurmctld && slurmd -N localhost'
for _ in $(seq 60); do
  if [ "$(timeout 5 sinfo --noheader --format=%t 2>/dev/null)" = idle ]; then
    echo "Slurm is up; export SLURM_CONF=$SLURM_CONF"
    exit 0
  fi
  sleep 0.5
done
stop
echo "$0: Slurm did not come up; see $dir/slurmctld.log and $dir/slurmd.log" >&2
exit 1
