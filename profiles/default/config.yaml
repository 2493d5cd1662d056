# Snakemake reads this profile by itself, also beside one given with --profile.

# Together these let the same command resume after a crash. Snakemake's lock would outlive `kill -9`, so
# the Snakefile takes one that the operating system releases.
rerun-incomplete: true
nolock: true

# One network's failure does not hold up the others.
keep-going: true

# The default solves an integer program for every job that it starts.
scheduler: greedy
