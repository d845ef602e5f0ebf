"""What is stored during a dive, and what is handed over after it."""
