"""People's files: reading them, scanning them and sending them to a service.

source ─► a layout (delimited, records, access_log) ─► columns ─► rows ─► streams ─► scanning, sending, suspects
"""
