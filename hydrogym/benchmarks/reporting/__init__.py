"""The HTML report of a scoring."""
