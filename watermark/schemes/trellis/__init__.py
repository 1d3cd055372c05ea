"""`trellis`: a seed for each reply, on a ring, under Gumbel-max sampling."""
