"""Training of the SOH and remaining-life models."""
