rule relax:
    """The relaxed cell of every case."""
    input:
        study.each_case("relaxed.h5", "relaxed.extxyz"),
        study.ground_states(),


rule relax_case:
    """One cell's atoms and box, relaxed in LAMMPS."""
    input:
        rigid=study.in_case("rigid.h5"),
        fetched=study.fetched,
        outdated=outdated(study.in_case("relaxed.h5"), stages.relax),
    output:
        relaxed=study.in_case("relaxed.h5"),
        extxyz=study.in_case("relaxed.extxyz"),
    wildcard_constraints:
        angle=ANGLE,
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


rule ground_state_case:
    """Down from the relaxed state along its unstable modes, until none is left."""
    input:
        relaxed=study.in_case("relaxed.h5"),
        fetched=study.fetched,
        outdated=outdated(study.in_case("ground_state.h5"), stages.ground_state),
    output:
        relaxed=study.in_case("ground_state.h5"),
        extxyz=study.in_case("ground_state.extxyz"),
    wildcard_constraints:
        angle=ANGLE,
    priority: 3
    params:
        stored=stages.ground_state,
    log:
        study.in_case("logs/ground_state.log"),
    benchmark:
        study.in_case("benchmarks/ground_state.tsv")
    resources:
        mem_mb=study.memory("ground_state"),
        runtime=study.runtime("ground_state"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/ground_state.py"
