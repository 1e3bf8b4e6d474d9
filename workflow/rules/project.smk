rule project:
    """The plate coefficients of every case."""
    input:
        study.each_case("projection.h5"),


rule project_case:
    """One relaxed cell on the plate basis, and its local fields."""
    input:
        relaxed=study.in_case("relaxed.h5"),
        outdated=outdated(study.in_case("projection.h5"), stages.project),
    output:
        study.in_case("projection.h5"),
    params:
        stored=stages.project,
    log:
        study.in_case("logs/project.log"),
    benchmark:
        study.in_case("benchmarks/project.tsv")
    resources:
        mem_mb=study.memory("project"),
        runtime=study.runtime("project"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/project.py"
