"""A verified controller as source code, or as an object to call."""
