# Run once, after `kubectl apply -k`: kubectl create -f deploy/kubernetes/owner.yaml
# Kubernetes applies fsGroup to no shared volume by default, so a new one is root's, and user 1000 could not write.
apiVersion: batch/v1
kind: Job
metadata: {name: lisa-owner}
spec:
  backoffLimit: 0
  ttlSecondsAfterFinished: 3600
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsUser: 0}
      containers:
        - name: owner
          image: CHANGE_ME/lisa-dist
          command: [install, --directory, --owner=1000, --group=1000, /lake/lisa]
          volumeMounts: [{name: lake, mountPath: /lake}]
      volumes: [{name: lake, persistentVolumeClaim: {claimName: lisa-lake}}]
