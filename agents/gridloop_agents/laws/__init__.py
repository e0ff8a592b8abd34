"""The laws that ship with gridloop."""
