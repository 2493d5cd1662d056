#!/bin/sh
# properties = {properties}

# Outlive the signal that ends a job at its limit. Unless the failure is recorded, Snakemake waits for ever.
trap : TERM INT USR1 USR2 XCPU

{exec_job}
