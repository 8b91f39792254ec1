"""The one way to a controller: what it is doing, what it may be sent, and how it is stopped."""
