"""What every rule for the next runs shares."""
