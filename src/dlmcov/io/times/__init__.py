"""Times, however a table spells them."""
