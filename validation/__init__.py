"""Published results, reproduced through the service. docs/validation.md describes the suite."""
