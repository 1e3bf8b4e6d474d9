# Used only with `--software-deployment-method conda`.
ENVIRONMENT = "../../envs/moireplate.yaml"
ANGLE = r"[-.\d+][^/_]*"


# Loose on purpose: a misspelt folder reaches `study.case`, which names the right one.
wildcard_constraints:
    potential="[^/]+",
    substrate="[^/]+",
    name="[^/]+",
    angle=f"{ANGLE}(?:/ground_state)?",


# The checked config, with its defaults, is what the scripts and the report see.
config.update(study.config, made_with=study.made_with())
stages = Stages(study, workflow.is_main_process)


# Each takes seconds, so on a cluster they run where Snakemake does.
localrules:
    build_case,
    project_case,
    project_structure,
    structure_summary,
    structure_map_data,
    predict_curves,
    diffraction_case,
    fit_image,
    fit_table,
    fit_summary,
    elastic_constants,
    plate_models,
    summary,
    validation,
    basis_tables,
    draw_figure,
    plate_mode_data,
    sweep_data,
    residual_data,
    map_data,
    pattern_data,
    band_data,
    mode_data,


def table(name):
    """A table under the results, and its place in the report."""
    stem = Path(name).stem
    caption = f"../report/{stem}.rst"
    return report(study.path(name), caption=caption, category="Tables", labels={"Table": stem})
