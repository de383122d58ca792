#!/usr/bin/env bash
# Repeats the figures of docs/speed.md and docs/accuracy.md: measure.sh FOLDER [SCRIPT]...
# Each script prints into FOLDER/SCRIPT.txt. One that has done so is passed over.
set -uo pipefail
tools=$(dirname "$0")
folder=${1:?name a folder for the figures}
shift
if [ $# -eq 0 ]; then
  mapfile -t all < <(basename -s .py "$tools"/speed_*.py "$tools"/*_study.py ns3_reference.py)
  set -- "${all[@]}"
fi
mkdir -p "$folder"

status=0
for name in "$@"; do
  [ -e "$folder/$name.txt" ] && continue
  case $name in
    speed_flow) flags=("${FLOW_CASE:-$tools/../tests/simgrid/grid-sites}") ;;
    prediction_study | export_study | mesonet_study) flags=(--folder "$folder/$name") ;;
    real_study) flags=("${REAL_TRACES:-$folder/real-traces}") ;;
    *) flags=() ;;
  esac
  if python3 "$tools/$name.py" "${flags[@]}" >"$folder/$name.part"; then
    mv "$folder/$name.part" "$folder/$name.txt"
    echo "$name: done at $SECONDS s"
  else
    echo "$name: failed" >&2
    status=1
  fi
done
exit $status
