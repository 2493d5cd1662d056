# The tables, the check of the results, and the paper's claims.


rule tabulate_network:
    """The values reached on one network, and the first functions chosen."""
    input:
        unpack(network_results),
        code=code("tabulate_network.py"),
    output:
        bounds=table_files("<figures>/{network}-bounds", "bounds", "Table of bounds", "{network}"),
        functions=table_files(
            "<figures>/{network}-functions", "functions", "Table of first functions", "{network}"
        ),
    log:
        "<data>/logs/tables/{network}-bounds.log",
    benchmark:
        "<data>/benchmarks/tables/{network}-bounds.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    script:
        "../../scripts/tabulate_network.py"


rule check_results:
    """Fails if a curve falls. Flags points above λ* and solves that failed."""
    input:
        unpack(network_results),
        code=code("check_results.py"),
    output:
        "<figures>/{network}-checks.md",
        shown("<figures>/{network}-checks.html", "checks", "Checks", "{network}"),
    log:
        "<data>/logs/tables/{network}-checks.log",
    benchmark:
        "<data>/benchmarks/tables/{network}-checks.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    script:
        "../../scripts/check_results.py"


rule tabulate_study:
    """The tables that cover every network."""
    input:
        unpack(study_results),
        code=code("tabulate_study.py"),
    output:
        table1=table_files("<figures>/table1", "table1", "Table I"),
        table2=table_files("<figures>/table2", "table2", "Table II"),
        bounds=table_files("<figures>/bounds", "bounds", "Table of bounds"),
        functions=table_files("<figures>/functions", "functions", "Table of first functions"),
        curves=shown("<figures>/curves.csv", "points", "Every point, as CSV"),
    log:
        "<data>/logs/tables/study.log",
    benchmark:
        "<data>/benchmarks/tables/study.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    script:
        "../../scripts/tabulate_study.py"


rule judge_claims:
    """Each claim and gap of the draft, with the measured value and a verdict."""
    input:
        unpack(study_results),
        code=code("judge_claims.py"),
    output:
        "<figures>/claims.md",
        shown("<figures>/claims.html", "claims", "Claims of the paper"),
    log:
        "<data>/logs/tables/claims.log",
    benchmark:
        "<data>/benchmarks/tables/claims.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    script:
        "../../scripts/judge_claims.py"


rule write_index:
    """Every figure and table on one page, in the paper's order."""
    input:
        shown=lambda wildcards: study_outputs(),
        captions=lambda wildcards: [as_input(file) for file in sorted(ROOT.glob("workflow/report/*.rst"))],
        code=code("write_index.py"),
    output:
        "<figures>/index.html",
    log:
        "<data>/logs/tables/index.log",
    benchmark:
        "<data>/benchmarks/tables/index.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        study=lambda wildcards: STUDY.outline(),
    script:
        "../../scripts/write_index.py"
