"""How much each token's die is worth. No weight depends on a key, so none bears on the bound."""
