"""The bodies of OpenAI's API: requests, and answers whole or streamed."""
