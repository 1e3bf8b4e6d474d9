rule fetch_hnn:
    """hNN's parameters and machine code, put in the user's cache before any job needs them."""
    localrule: True
    output:
        study.hnn_receipt,
    params:
        made_from=revision("exports"),
    log:
        study.path("logs/fetch_hnn.log"),
    conda:
        ENVIRONMENT
    script:
        "../../scripts/fetch_hnn.py"
