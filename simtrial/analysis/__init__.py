"""What one finished trial shows, and what many of them say about sample size."""
