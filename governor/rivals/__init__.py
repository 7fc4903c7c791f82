"""Other programs stop, poll or suspend what governor watches. Start with `survey.py`."""
