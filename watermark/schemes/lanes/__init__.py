"""`lanes`: Gumbel-max sampling among folded tokens, under one of a few seeds that many replies share."""
