"""What several kinds of analysis use."""
