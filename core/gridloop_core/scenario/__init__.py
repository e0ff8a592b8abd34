"""The scenario, format 1: its model, its checks and its TOML file."""
