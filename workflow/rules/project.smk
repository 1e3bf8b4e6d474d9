rule project:
    """The plate coefficients of every case."""
    input:
        study.each_state("projection.h5"),
        [study.path("tables/structures.csv")] if study.structures.names else [],


rule project_case:
    """One relaxed cell on the plate basis, and its local fields."""
    input:
        relaxed=study.state,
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


rule project_structure:
    """One of the config's structures on the plate basis."""
    input:
        study.structures.file,
    output:
        study.path("structures/{name}/projection.h5"),
    params:
        entry=study.structures.entry,
        stored=stages.project,
    log:
        study.path("logs/structures/{name}.log"),
    benchmark:
        study.path("benchmarks/structures/{name}.tsv")
    resources:
        mem_mb=2000,
        runtime=10,
    conda:
        ENVIRONMENT
    script:
        "../../scripts/project_structure.py"


rule structure_summary:
    """A row for each of the config's structures."""
    input:
        study.structures.projections,
    output:
        table("tables/structures.csv"),
    params:
        revision=REVISIONS["tables"],
    log:
        study.path("logs/structure_summary.log"),
    benchmark:
        study.path("benchmarks/structure_summary.tsv")
    resources:
        mem_mb=2000,
        runtime=10,
    conda:
        ENVIRONMENT
    script:
        "../../scripts/structure_summary.py"
