"""The `scenarios` command: cases averted by interventions, and control thresholds."""
