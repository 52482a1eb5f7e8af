"""This package runs one trial on SimPy. Start reading at `flow.py`."""
