#!/bin/sh
# The panel on Spark, and only if that completes, training and scoring on Ray.
set -eu
cd "$(dirname "$0")"

# Runs a manifest afresh, and waits until the status field reads success or failure.
step() {
  kubectl create --filename "$1"
  while :; do
    state=$(kubectl get --filename "$1" --output "jsonpath={$2}") || state=  # one failed poll is not a failed step
    case "$state" in
      COMPLETED | Complete) return ;;
      FAILED | Failed | ValidationFailed) echo "$1 ended as $state" >&2; exit 1 ;;
    esac
    sleep 20
  done
}

# The names are fixed, so whatever a killed schedule left running is gone before anything new starts.
kubectl delete --filename panel.yaml --filename forecast.yaml --ignore-not-found --cascade foreground --wait
step panel.yaml .status.applicationState.state
step forecast.yaml .status.jobDeploymentStatus
