"""Is the history sound, and does the conclusion hang on the prior?"""
