"""SEND studies, exports and stored tables, as what each source states."""
