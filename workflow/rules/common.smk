# Used only with `--software-deployment-method conda`.
ENVIRONMENT = "../../envs/moireplate.yaml"


# Loose on purpose: a misspelt folder reaches `study.case`, which names the right one.
wildcard_constraints:
    potential="[^/]+",
    substrate="[^/]+",
    name="[^/]+",
    angle=r"[-+.\d][^/_]*",
