"""What runs on hosts. Standard library only."""
