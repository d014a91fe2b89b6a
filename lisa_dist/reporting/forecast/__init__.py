"""The page of a published vintage: its files are digested a few at a time, and the digests merged."""
