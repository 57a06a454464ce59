"""`force_field`: a molecule's force field, from the forces that an ASE calculator gives."""
