# The figures, each as PDF and PNG.


rule draw_network:
    """Figures 1 and 2, and their like for every network."""
    input:
        network="<data>/networks/{network}.npz",
        code=code("draw_network.py"),
    output:
        figure_files("<figures>/{network}-network", "network", "Diagram", "{network}"),
    log:
        "<data>/logs/figures/{network}-network.log",
    benchmark:
        "<data>/benchmarks/figures/{network}-network.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    script:
        "../../scripts/draw_network.py"


rule plot_curves:
    """The selectors of one experiment: their means, and their single runs."""
    input:
        unpack(experiment_results),
        code=code("plot_curves.py"),
    output:
        curves=figure_files("<figures>/{experiment}-curves", "curves", "{experiment}: means", network_key),
        runs=figure_files("<figures>/{experiment}-runs", "runs", "{experiment}: single runs", network_key),
    log:
        "<data>/logs/figures/{experiment}-curves.log",
    benchmark:
        "<data>/benchmarks/figures/{experiment}-curves.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    script:
        "../../scripts/plot_curves.py"


rule plot_sensitivity:
    """The variants of one experiment."""
    input:
        unpack(sensitivity_results),
        code=code("plot_sensitivity.py"),
    output:
        figure_files(
            "<figures>/{experiment}-sensitivity", "sensitivity", "{experiment}: sensitivity", network_key
        ),
    log:
        "<data>/logs/figures/{experiment}-sensitivity.log",
    benchmark:
        "<data>/benchmarks/figures/{experiment}-sensitivity.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    script:
        "../../scripts/plot_sensitivity.py"


rule plot_overview:
    """All the experiments side by side."""
    input:
        unpack(study_results),
        code=code("plot_overview.py"),
    output:
        figure_files("<figures>/overview", "curves", "Overview"),
    log:
        "<data>/logs/figures/overview.log",
    benchmark:
        "<data>/benchmarks/figures/overview.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    script:
        "../../scripts/plot_overview.py"
