#!/usr/bin/env bash
# Runs a command in a network namespace of its own, where the model of the board answers on bbq0.
set -euo pipefail

if [[ -z ${WEIR_IN_MODEL_NAMESPACE:-} ]]; then
    isolate=(unshare --net)
    ((EUID == 0)) || isolate+=(--map-root-user)
    if ! "${isolate[@]}" true; then
        echo "error: a tap needs a network namespace; run this as root, or allow user namespaces" >&2
        exit 1
    fi
    WEIR_IN_MODEL_NAMESPACE=1 exec "${isolate[@]}" "$0" "$@"
fi

exec {model}< <(exec "$(dirname "$0")/../build/bbq-model" --tap bbq0)
model_id=$!
read -r -u "$model" _ready

status=0
"$@" || status=$?
kill "$model_id"
read -r -u "$model" totals
echo "The model: $totals"
exit "$status"
