"""What plugins provide, and how they are found."""
