#!/bin/bash
# Lends a Slurm allocation to the service: sbatch deploy/worker.sbatch
# ~/.config/phaseless/worker.env (mode 600) sets PHASELESS_URL, PHASELESS_TOKEN and PHASELESS_BROKER_URL.

#SBATCH --job-name=phaseless
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=32
#SBATCH --hint=nomultithread
#SBATCH --mem=120G
#SBATCH --time=24:00:00
# The worker also reads SLURM_JOB_END_TIME. This signal covers the releases of Slurm that do not set it.
#SBATCH --signal=B:TERM@120

set -euo pipefail
set -a
source "$HOME/.config/phaseless/worker.env"
PHASELESS_HOME="${TMPDIR:-/tmp}/phaseless-$USER"
set +a

# exec, so that the signal reaches the worker and not this shell.
exec phaseless worker --name "slurm-$SLURM_JOB_ID" --cores "$SLURM_CPUS_PER_TASK"
