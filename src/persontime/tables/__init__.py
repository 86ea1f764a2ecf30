"""Result tables, and the declarations that say what their columns mean."""
