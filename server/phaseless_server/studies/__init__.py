"""Studies: groups of jobs that share one target error. The arithmetic is in `phaseless.studies`."""
