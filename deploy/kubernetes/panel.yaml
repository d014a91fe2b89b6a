apiVersion: sparkoperator.k8s.io/v1beta2
kind: SparkApplication
metadata: {name: lisa-panel}
spec:
  type: Python
  mode: cluster
  image: CHANGE_ME/lisa-dist
  sparkVersion: 4.2.0
  mainApplicationFile: local:///opt/lisa/jobs/panel.py
  arguments: [/config/lisa.yaml, --as-of=last-complete, --json]  # on the 3rd, the new month may have rows already
  sparkConf:
    spark.sql.extensions: io.delta.sql.DeltaSparkSessionExtension
    spark.sql.catalog.spark_catalog: org.apache.spark.sql.delta.catalog.DeltaCatalog
    spark.executor.extraJavaOptions: -XX:-DontCompileHugeMethods
    spark.log.level: WARN  # or lisa's own lines are lost among Spark's
    spark.ui.enabled: "false"
  restartPolicy: {type: OnFailure, onFailureRetries: 1, onFailureRetryInterval: 60}
  volumes:
    - {name: lake, persistentVolumeClaim: {claimName: lisa-lake}}
    - {name: config, configMap: {name: lisa-config}}
  driver:
    cores: 1
    memory: 4g
    serviceAccount: lisa
    podSecurityContext: &user {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
    volumeMounts: [{name: lake, mountPath: /lake}, {name: config, mountPath: /config}]
  executor:
    instances: 4
    cores: 4
    memory: 8g
    serviceAccount: lisa
    podSecurityContext: *user
    volumeMounts: [{name: lake, mountPath: /lake}]
