"""Words the sample-size section of a protocol."""
