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
