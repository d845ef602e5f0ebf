"""What the vehicle may tell the survey: where it is, and when it is only in transit."""
