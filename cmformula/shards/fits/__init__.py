"""What is settled for all shards, the analysis of one, and their combination."""
