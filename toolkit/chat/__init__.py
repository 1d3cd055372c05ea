"""The chat setting: a chat model's replies to people's requests, written once and read in many ways."""
