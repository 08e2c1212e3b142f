"""What one kind of population model adds to a report, and the size model's study."""
