"""The moves that chains take, and how often to draw each kind."""
