"""What a run looks for after each step: events, and the arrival of a species."""
