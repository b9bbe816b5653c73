# Prometheus alert rules for installed surfaces. List this file under `rule_files`.
# Every node counts the surfaces of all nodes, so the rules take the largest count of each job.
groups:
  - name: rismask-surfaces
    rules:
      - alert: SurfaceFault
        expr: max by (job, health) (rismask_surfaces{health=~"no_effect|no_reports|no_gateway"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Surfaces with the health {{ $labels.health }}: {{ $value }}"
          description: "See which with: risctl surfaces list --health {{ $labels.health }}"
      # In a large fleet some surface is always learning, since users come and go.
      - alert: SurfacesKeepLearning
        expr: >
          max by (job) (rismask_surfaces{health="learning"})
          > 0.5 * sum by (job) (max by (job, health) (rismask_surfaces))
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "Most surfaces are still learning: {{ $value }}"
          description: "See which with: risctl surfaces list --health learning"
      - alert: SurfacesLackLearners
        expr: max by (job) (rismask_surface_lag_seconds) > 60
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "A surface has had no learner for over a minute"
          description: "Changes go unnoticed. Start a worker, or give the workers more cores."
      - alert: SurfaceRequestsFail
        expr: >
          sum by (job) (rate(rismask_request_seconds_count{route=~"/v1/surfaces.*", status=~"5.."}[2m])) > 0
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "Steps and reports are refused"
          description: "Check the database and its disk. The counts of surfaces are stale meanwhile."
