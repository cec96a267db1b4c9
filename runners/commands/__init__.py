"""A module for each command. A command reads its arguments, calls the work, and prints."""
