"""The `[weights.NAME]` sections: how each kind is fitted, and its diagnostics."""
