# Past the paper: all the selectors, checked bounds, and policies with their gaps.


rule select_by_default:
    """One run of `qbasis select`."""
    input:
        network="<data>/networks/{network}.npz",
        code=code("select_by_default.py"),
    output:
        "<data>/beyond/{network}-{run}.bound.npz",
    log:
        "<data>/logs/beyond/{network}-{run}.bound.log",
    benchmark:
        "<data>/benchmarks/beyond/{network}-{run}.bound.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(need_of_budget),
        runtime=minutes(need_of_budget),
    params:
        options=lambda wildcards: budget_options(int(wildcards.run)),
    script:
        "../../scripts/select_by_default.py"


rule solve_network:
    """One run of `qbasis solve`."""
    input:
        network="<data>/networks/{network}.npz",
        code=code("solve_network.py"),
    output:
        record="<data>/beyond/{network}.solved.npz",
        policy="<data>/beyond/{network}.policy",
    log:
        "<data>/logs/beyond/{network}.solved.log",
    benchmark:
        "<data>/benchmarks/beyond/{network}.solved.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(need_of_budget),
        runtime=minutes(need_of_budget),
    params:
        options=budget_options(0),
    script:
        "../../scripts/solve_network.py"


rule compare_selectors:
    """All the selectors on equal candidates."""
    input:
        unpack(comparison_results),
        code=code("compare_selectors.py"),
    output:
        table=table_files("<figures>/beyond-selectors", "selectors", "Selectors: table", "Beyond the paper"),
        figure=figure_files(
            "<figures>/beyond-selectors", "selectors", "Selectors: figure", "Beyond the paper"
        ),
    log:
        "<data>/logs/beyond/selectors.log",
    benchmark:
        "<data>/benchmarks/beyond/selectors.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    script:
        "../../scripts/compare_selectors.py"


rule compare_bounds:
    """The checked bounds of the default selector."""
    input:
        unpack(default_results),
        code=code("compare_bounds.py"),
    output:
        table=table_files("<figures>/beyond-bounds", "defaults", "Default bounds: table", "Beyond the paper"),
        figure=figure_files(
            "<figures>/beyond-bounds", "defaults", "Default bounds: figure", "Beyond the paper"
        ),
    log:
        "<data>/logs/beyond/bounds.log",
    benchmark:
        "<data>/benchmarks/beyond/bounds.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    script:
        "../../scripts/compare_bounds.py"


rule compare_policies:
    """Policies, bounds and gaps."""
    input:
        unpack(solved_results),
        code=code("compare_policies.py"),
    output:
        table=table_files("<figures>/beyond-policies", "policies", "Policies: table", "Beyond the paper"),
        figure=figure_files("<figures>/beyond-policies", "policies", "Policies: figure", "Beyond the paper"),
    log:
        "<data>/logs/beyond/policies.log",
    benchmark:
        "<data>/benchmarks/beyond/policies.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        published=BEYOND.published,
        source=config["beyond"]["source"],
    script:
        "../../scripts/compare_policies.py"


rule beyond:
    input:
        rules.compare_selectors.output if BEYOND.comparisons else [],
        rules.compare_bounds.output if BEYOND.default_runs else [],
        rules.compare_policies.output if BEYOND.solved else [],
