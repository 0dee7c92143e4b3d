"""The HTTP service and its page: a second door to the same jobs (docs/service.md)."""
