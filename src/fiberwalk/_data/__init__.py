"""What users hand in, checked once and turned into a `Table` or `Strata`."""
