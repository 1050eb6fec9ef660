"""The HTTP and websocket API, over any Node."""
