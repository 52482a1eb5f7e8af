"""One trial on SimPy. Start reading at `flow.py`."""
