"""The interactive explorer: its state in Python, and its view as a widget or as a page."""
