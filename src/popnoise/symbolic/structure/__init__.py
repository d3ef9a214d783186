"""What the equations of a model show without being solved: its features, edges and invariants."""
