"""The stack on one machine: `credid up`, and the processes that it supervises."""
