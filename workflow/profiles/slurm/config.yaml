# Fill in the account and the partition. Without them, the cluster's defaults apply.
default-resources:
  # - slurm_account=my_account
  # - slurm_partition=my_partition
  - tmpdir=system_tmpdir
executor: slurm
jobs: 200
local-cores: 2
# Each retry asks for more memory and time, and a relaxation resumes from its checkpoint.
retries: 2
keep-going: true
rerun-incomplete: true
latency-wait: 60
slurm-init-seconds-before-status-checks: 5
