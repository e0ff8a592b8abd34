"""Reports: one self-contained page for a run, several runs or a sweep, with its figures beside it."""
