"""From two maps to a displacement field: options, rough alignment, levels and the two solvers."""
