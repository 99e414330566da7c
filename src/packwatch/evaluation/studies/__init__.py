"""Costly studies of the fault warnings, which a pipeline asks for with `fault_studies`."""
