# From this folder, with `--target gpu` on each command for GPUs:
#   export BUNDLE_VAR_node_type=... BUNDLE_VAR_config=/Volumes/.../lisa.yaml
#   databricks bundle deploy
#   databricks bundle run doctor
bundle: {name: lisa-dist}

sync:
  paths: [../..]

variables:
  config: {description: "The configuration, on a Volume. Its workspace should be on a Volume too."}
  node_type: {description: The cluster's instance type.}
  table: {description: The catalog table that forecasts are copied to., default: main.planning.forecasts}
  runtime: {description: Each target sets it., default: 17.3.x-cpu-ml-scala2.13}
  gpu: {description: Each target sets it., default: "false"}

# Deploy one of them, not both: each brings its own schedule.
targets:
  cpu:
    default: true
  gpu:
    variables: {runtime: 17.3.x-gpu-ml-scala2.13, gpu: "true"}

artifacts:
  wheel: {type: whl, path: ../.., build: python -m pip wheel --no-deps --wheel-dir dist .}

resources:
  jobs:
    doctor:
      name: lisa-dist doctor
      timeout_seconds: 3600
      job_clusters: &clusters
        - job_cluster_key: main
          new_cluster:
            spark_version: ${var.runtime}
            node_type_id: ${var.node_type}
            num_workers: 2
            data_security_mode: DATA_SECURITY_MODE_DEDICATED  # Ray with Unity Catalog needs it
            spark_conf: {spark.task.resource.gpu.amount: "0"}
            spark_env_vars:
              RAY_AUTH_MODE: token
              RAY_AUTH_TOKEN: "{{secrets/lisa/ray-token}}"
              RAY_USAGE_STATS_ENABLED: "0"
              RAY_USAGE_STATS_REPORT_URL: none  # or the head reports that reports are off
              NCCL_SOCKET_IFNAME: eth0
              DATABRICKS_RAY_ON_SPARK_AUTOSHUTDOWN_MINUTES: "0"
      tasks:
        - task_key: doctor
          job_cluster_key: main
          libraries: &libraries
            - requirements: requirements.txt
            - whl: ../../dist/*.whl  # without the `spark` extra: the runtime has its own
          python_wheel_task:
            package_name: lisa_dist
            entry_point: lisa-task
            parameters:
              - doctor
              - ${var.config}
              - --set=train.gpu=${var.gpu}
              - --set=publish.table=${var.table}

    refresh:
      name: lisa-dist refresh
      max_concurrent_runs: 1
      timeout_seconds: 43200
      schedule: {quartz_cron_expression: "0 0 2 3 * ?", timezone_id: UTC, pause_status: UNPAUSED}
      parameters: [{name: as_of, default: last-complete}]  # or a date; empty: the last period in the data
      job_clusters: *clusters
      tasks:
        - task_key: refresh
          job_cluster_key: main
          max_retries: 1
          libraries: *libraries
          python_wheel_task:
            package_name: lisa_dist
            entry_point: lisa-task
            parameters:
              - run
              - ${var.config}
              - --as-of={{job.parameters.as_of}}
              - --json
              - --set=train.gpu=${var.gpu}
              - --set=publish.table=${var.table}
