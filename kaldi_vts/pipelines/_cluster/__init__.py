"""Work that is split into jobs: shards of a data directory, stages, and the schedulers that run them."""
