"""The prior agents. solver/assembly.py has the table that names them."""
