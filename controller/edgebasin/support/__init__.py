"""What every other package uses: errors and their wording, timers, paths and child processes."""
