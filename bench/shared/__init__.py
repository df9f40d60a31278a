"""What every benchmark uses: its settings, covers, problems, timers and tables."""
