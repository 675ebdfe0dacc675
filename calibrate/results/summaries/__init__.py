"""These typed records are the JSON files of results. Their keys are public: add keys, but rename none."""
