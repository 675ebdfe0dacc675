"""The cases that interventions avert, and the control thresholds for R0, are estimated here."""
