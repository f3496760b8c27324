"""Mean outcomes under a shifted dose, or along its curve. No analysis here may be stacked."""
