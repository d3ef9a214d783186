"""From a model and its numbers to a run: the methods, the choice of step, and first passage."""
