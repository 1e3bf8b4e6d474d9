"""The numbers and trends of Choi et al. (2024), beside those of config/paper.yaml."""
