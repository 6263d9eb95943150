"""Who owns what, the collectives, and agreeing on errors. The only importer of mpi4py."""
