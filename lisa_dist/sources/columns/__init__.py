"""From raw pieces to checked columns: gather, survey, settle the spellings, reject bad rows."""
