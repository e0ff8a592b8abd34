"""Grid dynamics, the round barrier, and the plant's asyncio runner."""
