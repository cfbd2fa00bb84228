"""Units, columns, flags, spellings and the glossary: each defined once."""
