# The paper, at its own scale. config/README.md explains every key.

# Your own networks: names of files in config/networks, or paths.
networks: []

# Your own experiments, with settings of their own. They are written like those under `paper`.
experiments: {}

# Settings of every experiment that does not give its own.
seed: 2012
runs: 8
selectors: [bellman, random]
steps: 40
start: [quadratic]
candidates: auto
constraints: auto
sample_ratio: 0.85
paths: 500
length: 100
exploration: 0.8
per_iteration: 1
solver: pivot

# Value iteration.
truncation_error: 0.001
max_states: 30000000

# How the work is cut into jobs and where it is kept. No result depends on these.
separate_iterations: 2
separate_runs: 1
checkpoint_seconds: 30
data: data
figures: figures

# The experiments of Section VI. `paper: false` leaves them out.
paper:
  single_queue:
    network: single_queue
    start: [linear]
    candidates: [quadratic, exponential, {family: rational, reach: 20}, {family: separable, levels: 6}]
    constraints: [400]
    steps: all

  series2:
    network: series2
    selectors: [bellman, random, best]
    start: [linear]
    candidates: &standard
      - quadratic
      - exponential
      - {family: rational, reach: 20}
      - {family: piecewise, levels: 2, degree: 1}
      - {family: separable, levels: 6}
      - {family: echelon, levels: 5}
    constraints: [400, 400]
    steps: 20

  reentrant3:
    network: reentrant3
    candidates: *standard
    constraints: [20, 40, 20]
    steps: all
    sensitivity:
      steps: 30
      exploration: [0, 0.5, 0.95]
      paths: [5, 50, 2000]
      per_iteration: [3, 10]

  series4:
    network: series4
    candidates: *standard
    constraints: 100000
    steps: all

  rybko_stolyar:
    network: rybko_stolyar
    candidates: *standard
    constraints: 500000
    steps: 114

  reentrant3_large:
    network: reentrant3
    candidates:
      - exponential
      - {family: rational, reach: 20}
      - {family: piecewise, levels: 2, degree: 1}
      - {family: separable, levels: 16}
      - {family: echelon, levels: 16}
      - {family: exponential, beta: 0.3}
      - {family: exponential, beta: 0.5}
      - {family: exponential, beta: 0.7}
      - {family: exponential, beta: 0.95}
      - {family: rational, reach: 5}
      - {family: rational, reach: 10}
      - {family: rational, reach: 40}
      - {family: rational, reach: 80}
      - {family: piecewise, levels: 3}
      - {family: piecewise, levels: 4}
      - {family: separable, levels: 16, gamma: 0, decay: 1}
      - {family: echelon, levels: 16, gamma: 0, decay: 1}
      - {family: separable, levels: 16, gamma: 0.1, decay: 0.8}
      - {family: echelon, levels: 16, gamma: 0.1, decay: 0.8}
      - {family: separable, levels: 16, gamma: 1, decay: 0.9}
      - {family: echelon, levels: 16, gamma: 1, decay: 0.9}
    constraints: [20, 40, 20]
    steps: 100

  rybko_stolyar_large:
    network: rybko_stolyar
    candidates:
      - exponential
      - {family: rational, reach: 20}
      - {family: piecewise, levels: 2, degree: 1}
      - {family: separable, levels: 8}
      - {family: echelon, levels: 8}
      - {family: rational, reach: 5}
      - {family: rational, reach: 10}
      - {family: rational, reach: 40}
      - {family: piecewise, levels: 3, degree: 1}
      - {family: separable, levels: 8, gamma: 0, decay: 1}
      - {family: echelon, levels: 8, gamma: 0, decay: 1}
      - {family: separable, levels: 8, gamma: 0.1, decay: 0.8}
      - {family: echelon, levels: 8, gamma: 0.1, decay: 0.8}
      - {family: separable, levels: 8, gamma: 1, decay: 0.9}
      - {family: echelon, levels: 8, gamma: 1, decay: 0.9}
    constraints: 500000
    steps: 100

# The target `beyond`: snakemake --cores 8 beyond
beyond:
  # All the selectors on equal candidates, and the paper's constraint states.
  comparison:
    selectors: [adaptive, lookahead, dual, bellman, random]
    start: [quadratic]
    candidates: *standard
    steps: 40
  comparisons:
    series2: {network: series2, constraints: [400, 400]}
    reentrant3: {network: reentrant3, constraints: [20, 40, 20]}
    series4: {network: series4, constraints: 100000}
    rybko_stolyar: {network: rybko_stolyar, constraints: 500000}
  best_steps: 20

  # `qbasis select` and `qbasis solve`, with their own time budgets unless `seconds` gives one.
  repeated: [series2, reentrant3, series4, rybko_stolyar]
  once: [criss_cross_il, criss_cross_bm, criss_cross_bh]
  random_networks: 10
  solved:
    - series2
    - reentrant3
    - series4
    - rybko_stolyar
    - criss_cross_il
    - criss_cross_bm
    - criss_cross_bh
    - reentrant6
    - reentrant21
  seconds: null

  source: >-
    Dai and Gluzman, "Queueing Network Controls via Deep Reinforcement Learning", manuscript of March 2020.
    Its PPO cost for criss_cross_bh is that of the discounted variant.
  published:
    criss_cross_il: {robust fluid: 0.677, PPO: 0.671}
    criss_cross_bm: {robust fluid: 2.920, PPO: 2.833}
    criss_cross_bh: {robust fluid: 15.585, PPO: 15.353}
    reentrant6: {robust fluid: 15.286, PPO: 14.130}
    reentrant21: {robust fluid: 59.051, PPO: 55.124}
