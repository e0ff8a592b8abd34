"""`gridloop deploy`: from a scenario to the files that run it in containers, or on separate hosts."""
