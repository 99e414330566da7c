"""A seeded simulator of LFP packs. It shares no code or parameters with the estimators."""
