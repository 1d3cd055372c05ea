"""What every process needs: settings, its home, logs, metrics and connections."""
