"""Whether a model is due for retraining, by calendar or by event (T/JES 013 6.7.2.5 a)."""
