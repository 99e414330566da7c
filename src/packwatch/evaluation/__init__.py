"""Figures on unseen devices, and the gate that judges them."""
