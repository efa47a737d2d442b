"""The HTML report, and figures as files."""
