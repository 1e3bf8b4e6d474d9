"""The workflow's jobs, from files to files. `made_from` is a rule's settings."""
