"""Threshold rules on measured values. They read no estimate and no model."""
