rule build:
    """The rigid cell of every case."""
    input:
        study.each_case("rigid.h5"),


rule build_case:
    """One rigid, commensurate cell."""
    input:
        outdated(study.in_case("rigid.h5"), stages.build),
    output:
        study.in_case("rigid.h5"),
    priority: 2
    params:
        stored=stages.build,
    log:
        study.in_case("logs/build.log"),
    benchmark:
        study.in_case("benchmarks/build.tsv")
    resources:
        mem_mb=study.memory("build"),
        runtime=study.runtime("build"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/build.py"
