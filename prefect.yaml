# For teams with work pools: `prefect deploy --name daily`, in place of `sector-xi serve`.
# The pool's workers need sector-xi installed, and the workspace on storage that lasts.
name: sector-xi

# The flow comes from the installed package, so there is no code to fetch. Each worker goes to the
# folder in its own SECTOR_XI_WORKSPACE.
pull:
  - sector_xi_flows.flow.enter_workspace: {}

deployments:
  - name: daily
    entrypoint: sector_xi_flows.flow.daily
    description: Bring the sector risk index and its report up to date.
    parameters:
      workspace: "."
    schedules:
      - cron: "30 18 * * 1-5"
        timezone: America/New_York
    # Runs that are late wait for each other.
    concurrency_limit: 1
    work_pool:
      name: sector-xi
