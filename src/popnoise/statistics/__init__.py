"""Statistics of runs and of series: moments, standard errors, spectra, spatial correlations."""
