"""This package holds the built-in monitors. They use only the contracts, as anyone's would."""
