"""The `fast` method: the problem solved in the space of the promise alone (docs/commit-method.md)."""
