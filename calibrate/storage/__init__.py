"""Result folders: reading them, and replacing their files safely."""
