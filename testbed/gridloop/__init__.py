"""gridloop."""
