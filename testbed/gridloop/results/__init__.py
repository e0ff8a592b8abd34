"""Results, format 1: writing them as a run goes, judging the run, and reading them back."""
