"""What several tests share: scenarios, an independent oracle, and real processes."""
