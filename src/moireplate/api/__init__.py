"""Every job that a user can ask for, once. The command and the workflow's scripts call these."""
