"""Read, change and resolve a study."""
