"""The JSON files of results, as typed models. Their keys are public: add to them, and never rename one."""
