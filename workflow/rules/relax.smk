rule relax:
    """The relaxed cell of every case."""
    input:
        study.each_case("relaxed.h5", "relaxed.extxyz"),


rule relax_case:
    """One cell's atoms and box, relaxed in LAMMPS."""
    input:
        rigid=study.in_case("rigid.h5"),
        fetched=study.fetched,
        outdated=outdated(study.in_case("relaxed.h5"), stages.relax),
    output:
        relaxed=study.in_case("relaxed.h5"),
        extxyz=study.in_case("relaxed.extxyz"),
    threads: study.cores
    priority: 2
    params:
        stored=stages.relax,
    log:
        study.in_case("logs/relax.log"),
    benchmark:
        study.in_case("benchmarks/relax.tsv")
    resources:
        mem_mb=study.memory("relax"),
        runtime=study.runtime("relax"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/relax.py"
