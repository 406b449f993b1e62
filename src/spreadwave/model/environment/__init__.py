"""How years differ: the variables, and the processes that they follow."""
