"""A law that lowers a cost (`policy`, `shortening`), its region (`design`) and proved `bounds`."""
