#!/bin/sh
# The panel on Spark, and only if that completes, training and scoring on Ray.
# With the argument `doctor`, the same pods try what those steps need instead.
set -eu
cd "$(dirname "$0")"

# Runs a manifest, waits until its status field reads success or failure, and shows the log of its driver.
step() {
  kubectl create --filename "$1" || return 1
  while :; do
    state=$(kubectl get --filename "$1" --output "jsonpath={$2}") || state=  # one failed poll is not a failed step
    case "$state" in
      COMPLETED | Complete | FAILED | Failed | ValidationFailed) break ;;
    esac
    sleep 20
  done
  kubectl logs "$3" --tail 200 >&2 || true
  case "$state" in
    COMPLETED | Complete) ;;
    *) echo "$1 ended as $state" >&2; return 1 ;;
  esac
}

remove() {
  kubectl delete --filename panel.yaml --filename forecast.yaml --ignore-not-found --cascade=foreground --wait >&2
}

name=lisa
if [ "${1:-}" = doctor ]; then
  # Under other names, so that a refresh that is running is left alone, and without second tries.
  name=lisa-doctor folder=$(mktemp -d)
  for file in panel.yaml forecast.yaml; do
    sed -E -e 's/name: lisa-(panel|forecast)/name: lisa-doctor-\1/' -e 's|/jobs/|/jobs/doctor_|' \
      -e 's/(backoffLimit|onFailureRetries): [0-9]+/\1: 0/' "$file" > "$folder/$file"
  done
  cd "$folder"
  trap remove EXIT
  trap 'exit 1' INT TERM
fi

# The names are fixed, so whatever a killed schedule left running is gone before anything new starts.
remove
failed=0
step panel.yaml .status.applicationState.state "$name-panel-driver" || failed=1
if [ $failed = 0 ] || [ $name = lisa-doctor ]; then
  step forecast.yaml .status.jobDeploymentStatus "job/$name-forecast" || failed=1
fi
exit $failed
