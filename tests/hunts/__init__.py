"""Two standing hunts for false proofs and false alarms: `mutants.py` and `programs.py`."""
