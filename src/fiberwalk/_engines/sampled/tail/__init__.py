"""The engine for very small p-values. docs/internals/tails.md describes the method."""
