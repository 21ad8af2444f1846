"""The user's network and keywords, checked and turned into the arrays that an engine and the search work on."""
