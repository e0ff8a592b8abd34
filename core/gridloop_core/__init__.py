"""What every part of gridloop shares: the scenario, the messages, the faults and the transport."""
