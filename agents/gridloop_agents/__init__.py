"""The control laws, one bus's state machine, and its asyncio runner."""
