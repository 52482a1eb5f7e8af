"""Write a conventional trial's record by arrays. It is the record that the engine would write."""
