"""Why there is no certificate, or what a user must know beside one."""
