# Section V. The first iterations of a run are three jobs each, and one job does the rest.
# On a cluster all the jobs of one run are submitted together, except its check.
# Chains of jobs start first and the short random runs last, so that all cores are busy to the end.


rule solve_first_alp:
    """The ALP of the starting functions."""
    input:
        network=network_file,
        own_code=own_code,
        code=code("solve_first_alp.py"),
    output:
        f"<data>/{RUN}/state-0.npz",
    log:
        f"<data>/logs/{RUN}/solve-0.log",
    benchmark:
        f"<data>/benchmarks/{RUN}/solve-0.tsv"
    priority: 2
    group:
        "selection"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(need_of_step),
        runtime=minutes(need_of_step),
    params:
        run=run_parameters,
    script:
        "../../scripts/solve_first_alp.py"


rule simulate_paths:
    """Step 1: N sample paths under the greedy policy."""
    input:
        network=network_file,
        own_code=own_code,
        state=previous_state,
        code=code("simulate_paths.py"),
    output:
        f"<data>/{RUN}/sample-{{iteration}}.npz",
    log:
        f"<data>/logs/{RUN}/simulate-{{iteration}}.log",
    benchmark:
        f"<data>/benchmarks/{RUN}/simulate-{{iteration}}.tsv"
    priority: 2
    group:
        "selection"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(need_of_step),
        runtime=minutes(need_of_step),
    params:
        run=run_parameters,
    script:
        "../../scripts/simulate_paths.py"


rule score_candidates:
    """Steps 2 to 4: choose m functions."""
    input:
        network=network_file,
        own_code=own_code,
        state=previous_state,
        sample=f"<data>/{RUN}/sample-{{iteration}}.npz",
        code=code("score_candidates.py"),
    output:
        f"<data>/{RUN}/choice-{{iteration}}.npz",
    log:
        f"<data>/logs/{RUN}/score-{{iteration}}.log",
    benchmark:
        f"<data>/benchmarks/{RUN}/score-{{iteration}}.tsv"
    priority: 2
    group:
        "selection"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(need_of_step),
        runtime=minutes(need_of_step),
    params:
        run=run_parameters,
    script:
        "../../scripts/score_candidates.py"


rule solve_alp:
    """Step 5: the ALP with the chosen functions."""
    input:
        network=network_file,
        own_code=own_code,
        state=previous_state,
        choice=f"<data>/{RUN}/choice-{{iteration}}.npz",
        code=code("solve_alp.py"),
    output:
        f"<data>/{RUN}/state-{{iteration}}.npz",
    log:
        f"<data>/logs/{RUN}/solve-{{iteration}}.log",
    benchmark:
        f"<data>/benchmarks/{RUN}/solve-{{iteration}}.tsv"
    priority: 2
    group:
        "selection"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(need_of_step),
        runtime=minutes(need_of_step),
    params:
        run=run_parameters,
    script:
        "../../scripts/solve_alp.py"


rule finish_selection:
    """The remaining iterations, with a checkpoint."""
    input:
        network=network_file,
        own_code=own_code,
        state=last_separate_state,
        code=code("finish_selection.py"),
    output:
        state=f"<data>/{RUN}/final.npz",
        curve=f"<data>/{RUN}/curve.npz",
    log:
        f"<data>/logs/{RUN}/finish.log",
    benchmark:
        f"<data>/benchmarks/{RUN}/finish.tsv"
    wildcard_constraints:
        selector=r"(?!random/)[\w-]+",
    priority: 1
    group:
        "selection"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(need_of_run),
        runtime=minutes(need_of_run),
    params:
        run=run_parameters,
    script:
        "../../scripts/finish_selection.py"


use rule finish_selection as select_randomly with:
    wildcard_constraints:
        selector="random",
    priority: 0


rule check_bound:
    """The last basis of a run, solved on all states. In the run's group, its failure would discard the run."""
    input:
        network=network_file,
        own_code=own_code,
        state=f"<data>/{RUN}/final.npz",
        code=code("check_bound.py"),
    output:
        f"<data>/{RUN}/checked.npz",
    log:
        f"<data>/logs/{RUN}/check.log",
    benchmark:
        f"<data>/benchmarks/{RUN}/check.tsv"
    priority: 2
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(need_of_check),
        runtime=minutes(need_of_check),
    params:
        run=run_parameters,
    script:
        "../../scripts/check_bound.py"
