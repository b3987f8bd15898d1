"""Other libraries' models, tuned and tested on our splits."""
