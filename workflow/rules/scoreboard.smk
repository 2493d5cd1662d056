# QGym's networks: our cost, bound and gap, beside published costs.


use rule solve_network as score_network with:
    output:
        record="<data>/scoreboard/{network}.npz",
        policy="<data>/scoreboard/{network}.policy",
    log:
        "<data>/logs/scoreboard/{network}.log",
    benchmark:
        "<data>/benchmarks/scoreboard/{network}.tsv"
    threads: 2
    resources:
        mem_mb=memory(need_of_score),
        runtime=minutes(need_of_score),
    params:
        options={"seed": config["seed"], "seconds": config["scoreboard"]["seconds"]},


rule compare_scores:
    """One table and one figure for all the networks."""
    input:
        records=[f"<data>/scoreboard/{network}.npz" for network in BEYOND.scored],
        code=code("compare_scores.py"),
    output:
        table=table_files("<figures>/scoreboard", "scoreboard", "Table", "Scoreboard"),
        figure=figure_files("<figures>/scoreboard", "scoreboard", "Figure", "Scoreboard"),
    log:
        "<data>/logs/tables/scoreboard.log",
    benchmark:
        "<data>/benchmarks/tables/scoreboard.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(),
        runtime=minutes(),
    params:
        published=BEYOND.scored,
        source=config["scoreboard"]["source"],
        caveat=config["scoreboard"]["caveat"],
    script:
        "../../scripts/compare_scores.py"


rule scoreboard:
    input:
        rules.compare_scores.output,
