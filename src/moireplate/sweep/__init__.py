"""What the workflow's rules and scripts share: the sweep's cases, jobs and tables."""
