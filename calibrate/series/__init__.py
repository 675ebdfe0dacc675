"""Case series: reading them from files, and their calendars."""
