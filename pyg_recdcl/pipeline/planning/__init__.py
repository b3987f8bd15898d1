"""The split and the settings, settled before anything is trained."""
