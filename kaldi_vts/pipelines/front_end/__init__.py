"""The front-end GMM over a table of utterances."""
