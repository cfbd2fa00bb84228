# For teams with a Prefect work pool. Install calib where the workers run, set the pool, the paths
# and the schedule below, then: prefect deploy --all
name: calib

# The flow comes with the installed package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /srv/calib

deployments:
  - name: nightly
    entrypoint: calib_flows.flow.calibrate
    parameters:
      tests: [field-tests]
      pipes: pipes.csv
      out: reports
    schedules:
      - cron: "0 6 * * *"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: default
      job_variables:
        env:
          DO_NOT_TRACK: "1"
