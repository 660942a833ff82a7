"""Drawing replicates of both regions, and refitting them on any number of workers."""
