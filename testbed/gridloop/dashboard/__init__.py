"""The live page: an MQTT observer that keeps each run's recent history, and a web server that browsers poll.

Browsers ask and nothing is pushed, so a slow or closed one leaves no queue behind.
"""
