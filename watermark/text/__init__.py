"""From a string to tokens: its readings, look-alikes, spellings and contexts."""
