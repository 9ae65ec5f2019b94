"""What every package needs: argument checks, named inputs, searches, progress and tables."""
