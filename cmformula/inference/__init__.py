"""Standard errors: one sandwich, Rubin's rules, and resampling."""
