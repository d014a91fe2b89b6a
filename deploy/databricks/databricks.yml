# From this folder: databricks bundle deploy --var node_type=... --var config=/Volumes/.../lisa.yaml
bundle: {name: lisa-dist}

sync:
  paths: [../..]

variables:
  config: {description: "The configuration, on a Volume. Its workspace should be on a Volume too."}
  node_type: {description: The cluster's instance type.}
  table: {description: The catalog table that forecasts are copied to., default: main.planning.forecasts}

artifacts:
  wheel: {type: whl, path: ../.., build: python -m pip wheel --no-deps --wheel-dir dist .}

resources:
  jobs:
    refresh:
      name: lisa-dist refresh
      max_concurrent_runs: 1
      timeout_seconds: 43200
      schedule: {quartz_cron_expression: "0 0 2 3 * ?", timezone_id: UTC, pause_status: UNPAUSED}
      parameters: [{name: as_of, default: last-complete}]  # or a date; empty: the last period in the data
      job_clusters:
        - job_cluster_key: main
          new_cluster:
            spark_version: 17.3.x-cpu-ml-scala2.13
            node_type_id: ${var.node_type}
            num_workers: 2
            data_security_mode: DATA_SECURITY_MODE_DEDICATED  # Ray with Unity Catalog needs it
            spark_conf: {spark.task.resource.gpu.amount: "0"}
            spark_env_vars:
              RAY_AUTH_MODE: token
              RAY_AUTH_TOKEN: "{{secrets/lisa/ray-token}}"
              RAY_USAGE_STATS_ENABLED: "0"
              DATABRICKS_RAY_ON_SPARK_AUTOSHUTDOWN_MINUTES: "0"
      tasks:
        - task_key: refresh
          job_cluster_key: main
          max_retries: 1
          libraries: [{whl: ../../dist/*.whl}]  # without the `spark` extra: the runtime has its own
          python_wheel_task:
            package_name: lisa_dist
            entry_point: lisa-task
            parameters:
              - run
              - ${var.config}
              - --as-of={{job.parameters.as_of}}
              - --set=train.workers=2
              - --set=publish.table=${var.table}
