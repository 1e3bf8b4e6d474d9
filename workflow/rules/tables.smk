rule tables:
    """The summary and the tables of the plate basis."""
    input:
        study.path("summary.csv"),
        study.path("tables/basis_vectors.csv"),
        study.path("tables/basis_modes.csv"),
        [study.path("tables/validation.md")] if config["validation"] else [],


rule summary:
    """A row for each case."""
    input:
        study.each_case("relaxed.h5", "springs.h5", "diffraction.h5"),
        study.each_state("projection.h5"),
        study.ground_states(),
    output:
        table("summary.csv"),
    params:
        revision=REVISIONS["tables"],
    log:
        study.path("logs/summary.log"),
    benchmark:
        study.path("benchmarks/summary.tsv")
    resources:
        mem_mb=1000,
        runtime=10,
    conda:
        ENVIRONMENT
    script:
        "../../scripts/summary.py"


rule basis_tables:
    """The paper's 60 vectors and its 12 + 15 modes, at each angle."""
    output:
        vectors=table("tables/basis_vectors.csv"),
        modes=table("tables/basis_modes.csv"),
    params:
        cells=[moire.index for moire in study.cells],
        elastic=study.elastic_constants(),
        bond_length=study.config["basis"]["bond_length"],
        revision=REVISIONS["tables"],
    log:
        study.path("logs/basis_tables.log"),
    benchmark:
        study.path("benchmarks/basis_tables.tsv")
    resources:
        mem_mb=1000,
        runtime=10,
    conda:
        ENVIRONMENT
    script:
        "../../scripts/basis_tables.py"


rule validation:
    """The paper's numbers and trends beside ours."""
    input:
        [study.path(name) for name in VALIDATED],
    output:
        page=study.path("tables/validation.md"),
        table=table("tables/validation.csv"),
    params:
        revision=REVISIONS["tables"],
    log:
        study.path("logs/validation.log"),
    benchmark:
        study.path("benchmarks/validation.tsv")
    resources:
        mem_mb=2000,
        runtime=10,
    conda:
        ENVIRONMENT
    script:
        "../../scripts/validation.py"
