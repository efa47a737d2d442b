"""The waiting and pipelined protocols, which swap in the order of a tree."""
