"""`python -m gridloop`."""

from gridloop.cli import main

main()
