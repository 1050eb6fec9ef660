"""The service and the command line. Every Python name in here is private."""
