# A plain CronJob, because RayCronJob can neither forbid overlap nor wait for Spark.
apiVersion: batch/v1
kind: CronJob
metadata: {name: lisa-refresh}
spec:
  schedule: "0 2 3 * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 86400
  jobTemplate:
    spec:
      backoffLimit: 0
      activeDeadlineSeconds: 43200
      template:
        spec:
          serviceAccountName: lisa
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, runAsUser: 1000}
          containers:
            - name: steps
              image: CHANGE_ME/kubectl  # any image with sh and kubectl
              command: [sh, /steps/refresh.sh]
              volumeMounts: [{name: steps, mountPath: /steps}]
          volumes: [{name: steps, configMap: {name: lisa-steps}}]
