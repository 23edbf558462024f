"""From the values that an engine finds to a p-value and its error."""
