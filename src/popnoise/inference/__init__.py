"""Series files, their signatures, the likelihood of a model, and fits."""
