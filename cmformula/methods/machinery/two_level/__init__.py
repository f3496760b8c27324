"""Multiple imputation for rows within clusters, by Markov chain Monte Carlo."""
