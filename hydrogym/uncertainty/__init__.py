"""What is random in a case: its law, and the paths drawn from it."""
