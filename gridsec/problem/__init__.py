"""The user's network and keywords, checked and turned into arrays."""
