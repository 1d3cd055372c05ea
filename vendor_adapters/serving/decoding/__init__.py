"""Running the model: its steps, each reply's tokens, and the text and tool calls that they make."""
