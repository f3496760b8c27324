"""The outcome model's predictions for rows that may have gaps."""
