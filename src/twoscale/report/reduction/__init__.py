"""What `reduce` returns and prints."""
