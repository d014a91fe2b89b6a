# The first job to run. It has no schedule of its own:
#   kubectl create job first --from=cronjob/lisa-doctor && kubectl logs --follow job/first
apiVersion: batch/v1
kind: CronJob
metadata: {name: lisa-doctor}
spec:
  schedule: "0 0 1 1 *"
  suspend: true
  jobTemplate:
    spec:
      backoffLimit: 0
      activeDeadlineSeconds: 3600
      template:
        spec:
          serviceAccountName: lisa
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, runAsUser: 1000}
          containers:
            - name: steps
              image: CHANGE_ME/kubectl  # any image with sh, sed and kubectl
              command: [sh, /steps/refresh.sh, doctor]
              volumeMounts: [{name: steps, mountPath: /steps}]
          volumes: [{name: steps, configMap: {name: lisa-steps}}]
