"""Running generated modules: loading, blocks, threads and results. No SymPy."""
