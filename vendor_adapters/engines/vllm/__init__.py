"""vLLM: a middleware takes each request's seed, and a logits processor marks its reply."""
