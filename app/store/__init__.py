"""The database, which is the truth about every job. All transactions live here."""
