"""The public functions. They check their arguments, and then take the steps in order."""
