#!/usr/bin/env bash
# Runs a command on two ranks in two private network namespaces, kills the far rank after a checkpoint, and resumes.
# Leaves killed.log, resumed.log, summary.json, and in `bytes` what the first rank's end of the link sent meanwhile.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
if [[ -z ${INSIDE-} ]]; then
    unshare --map-root-user --net ip link add near type veth peer name far || exit 77
    INSIDE=yes exec unshare --map-root-user --net --uts bash "$0" "$@"
fi

hostname 10.0.0.1
unshare --net --uts sh -c 'hostname 10.0.0.2; touch ready; exec sleep 300' >/dev/null 2>&1 &
far=$!
trap 'kill $far' EXIT
until [[ -e ready ]]; do sleep 0.02; done
enter="nsenter --target $far --net --uts"
ip link add near type veth peer name far netns $far
ip address add 10.0.0.1/24 dev near
$enter ip address add 10.0.0.2/24 dev far
for link in lo near; do ip link set $link up; done
for link in lo far; do $enter ip link set $link up; done
printf '#!/bin/sh\nshift\nexec %s sh -c "$*"\n' "$enter" >agent
chmod +x agent

mpirun=(mpirun --allow-run-as-root --bind-to none --timeout 120 --host 10.0.0.1,10.0.0.2 -n 2 --mca pml ob1
    --mca btl self,tcp --mca mpi_yield_when_idle 1 --mca plm_rsh_agent "$PWD/agent"
    sh -c 'echo $$ >pid$OMPI_COMM_WORLD_RANK; exec "$@"' rank "$@" --threads 1)
"${mpirun[@]}" >killed.log 2>&1 &
job=$!
until compgen -G '*.checkpoint' >/dev/null; do
    kill -0 $job
    sleep 0.01
done
kill -KILL "$(cat pid1)"
if wait $job; then exit 1; fi

sent() { awk '$1 == "near:" { print $10 }' /proc/net/dev; }
before=$(sent)
"${mpirun[@]}" --resume --json >summary.json 2>resumed.log
echo $(($(sent) - before)) >bytes
