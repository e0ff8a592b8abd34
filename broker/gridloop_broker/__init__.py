"""The embedded broker, and the access rules and certificates of a deployed one."""
