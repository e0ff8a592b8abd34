"""The long-running services, and the operator who pokes them."""
