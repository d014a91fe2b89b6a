apiVersion: ray.io/v1
kind: RayJob
metadata: {name: lisa-forecast}
spec:
  entrypoint: python /opt/lisa/jobs/run.py /config/lisa.yaml --stored-panel --json
  shutdownAfterJobFinishes: true
  backoffLimit: 1  # a retry resumes training from its checkpoint
  activeDeadlineSeconds: 28800
  preRunningDeadlineSeconds: 1800
  rayClusterSpec:
    rayVersion: 2.61.0
    authOptions: {mode: token}
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          serviceAccountName: lisa  # as for Spark, so that one cloud identity serves both
          securityContext: &user {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
          containers:
            - name: head
              image: &image CHANGE_ME/lisa-dist
              resources:
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts: &mounts [{name: lake, mountPath: /lake}, {name: config, mountPath: /config}]
          volumes: &volumes
            - {name: lake, persistentVolumeClaim: {claimName: lisa-lake}}
            - {name: config, configMap: {name: lisa-config}}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: lisa
            securityContext: *user
            containers:
              - name: worker
                image: *image
                resources:
                  limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
                volumeMounts: *mounts
            volumes: *volumes
